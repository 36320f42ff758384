import type { RouterContext } from '@koa/router';
import type { Storage } from 'koa-downloadview';
import type { State } from './accounts.js';
import type { Records } from './records.js';

/** Deletes the document `:id`, if it belongs to the account that asks. */
export async function deleteDocument(
  ctx: RouterContext<State>,
  records: Records,
  storage: Storage,
): Promise<void> {
  const document = records.document(Number(ctx.params.id));
  if (!document) ctx.throw(404, 'There is no such file');
  if (document.owner !== ctx.state.account) ctx.throw(403, 'This file belongs to another account');
  // The row goes last, so that after a failure the file is still listed and can be deleted again.
  await storage.delete(document.key);
  records.deleteDocument(document.id);
}
