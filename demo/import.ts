import { randomUUID } from 'node:crypto';
import type { ParameterizedContext } from 'koa';
import { DownloadError, HttpFile, saveUpload, type HttpFileOptions, type Storage } from 'koa-downloadview';
import type { State } from './accounts.js';
import type { Document, Records } from './records.js';
import { addSaved, MAX_BYTES, NAME } from './upload.js';

const EXPLANATIONS: Partial<Record<string, string>> = {
  ADDRESS_REFUSED: 'Only public addresses can be imported, and this URL leads to another',
  FILE_NOT_FOUND: 'There is no file at this URL',
  SOURCE_IS_ENCODED: 'The server at this URL sends the file only with a Content-Encoding',
  UPSTREAM_FAILED: 'The server at this URL did not send the file',
  UPSTREAM_TIMEOUT: 'The server at this URL took too long',
};

/** Fetches `?url=` into the storage. Without `allow`, a visitor could read from the vault's own network. */
export async function importDocument(
  ctx: ParameterizedContext<State>,
  records: Records,
  storage: Storage,
  allow: HttpFileOptions['allow'] = 'public',
): Promise<Document> {
  const { url } = ctx.query;
  if (typeof url !== 'string' || !/^https?:/i.test(url) || !URL.canParse(url)) {
    ctx.throw(400, 'Give a URL that starts with http:// or https://');
  }
  const file = new HttpFile(url, { allow });
  const saved = await saveUpload(storage, randomUUID(), file, { maxBytes: MAX_BYTES }).catch(explain);
  const name = NAME.test(file.name) ? file.name : 'download';
  return addSaved(records, storage, { owner: ctx.state.account, name, ...saved });
}

/** A URL that fails is the visitor's to correct, so it is never answered as a failure of the vault. */
function explain(error: unknown): never {
  if (!(error instanceof DownloadError)) throw error;
  const message = EXPLANATIONS[error.code];
  if (!message) throw error;
  throw new DownloadError(message, { code: error.code, status: error.status === 403 ? 403 : 422 });
}
