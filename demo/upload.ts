import { randomUUID } from 'node:crypto';
import type { Middleware, ParameterizedContext } from 'koa';
import type { Storage } from 'koa-downloadview';
import type { State } from './accounts.js';
import type { Document, Records } from './records.js';

const MAX_BYTES = 100_000_000;

/** Streams the request's body into the storage, as the document `?name=`. */
export async function receive(
  ctx: ParameterizedContext<State>,
  records: Records,
  storage: Storage,
): Promise<Document> {
  const { name } = ctx.query;
  if (ctx.is('multipart')) ctx.throw(415, 'Send the file itself as the body, not a form');
  if (typeof name !== 'string' || !/^[^\0]{1,255}$/.test(name)) {
    ctx.throw(400, 'Give ?name=, of 1 to 255 characters and no NUL');
  }
  const checkSize = (bytes: number): void => {
    if (bytes > MAX_BYTES) ctx.throw(413, 'The file is larger than 100 MB');
  };
  checkSize(ctx.request.length);

  let size = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of ctx.req.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      checkSize((size += chunk.length));
      yield chunk;
    }
  }
  // If this throws, the storage keeps nothing. The rest of the body is dropped, so that the client hears why.
  const key = await storage.save(randomUUID(), counted()).finally(() => ctx.req.resume());
  try {
    return records.addDocument({ owner: ctx.state.account, name, key, size });
  } catch (error) {
    await storage.delete(key);
    throw error;
  }
}

/** Gives the API's refusals as JSON. */
export const jsonErrors: Middleware = async (ctx, next) => {
  try {
    await next();
  } catch (error) {
    const { status = 500, message } = error as Error & { status?: number };
    if (status >= 500) throw error;
    ctx.status = status;
    ctx.body = { error: message };
  }
};
