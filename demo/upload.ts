import { randomUUID } from 'node:crypto';
import type { ParameterizedContext } from 'koa';
import { saveUpload, type Storage } from 'koa-downloadview';
import type { State } from './accounts.js';
import type { Document, Records } from './records.js';

export const MAX_BYTES = 100_000_000;
export const NAME = /^[^\0]{1,255}$/;
/** Node's own limit of five minutes for a request would cut off a large upload on a slow link. */
export const REQUEST_TIMEOUT_MS = 3600 * 1000;

/** Streams the request's body into the storage, as the document `?name=`. */
export async function receive(
  ctx: ParameterizedContext<State>,
  records: Records,
  storage: Storage,
): Promise<Document> {
  const { name } = ctx.query;
  if (typeof name !== 'string' || !NAME.test(name)) {
    ctx.throw(400, 'Give ?name=, of 1 to 255 characters and no NUL');
  }
  const saved = await saveUpload(storage, randomUUID(), ctx.req, { maxBytes: MAX_BYTES });
  return addSaved(records, storage, { owner: ctx.state.account, name, ...saved });
}

/** Records a file that has been saved. If that fails, the file is removed, as nothing would ever find it. */
export async function addSaved(
  records: Records,
  storage: Storage,
  saved: Omit<Document, 'id' | 'added'>,
): Promise<Document> {
  try {
    return records.addDocument(saved);
  } catch (error) {
    await storage.delete(saved.key);
    throw error;
  }
}
