import { randomUUID } from 'node:crypto';
import type { Application, Context } from 'egg';
import { downloadView, saveUpload, sendfile } from 'koa-downloadview';
import { findFile, root, storage } from '../../files.js';

export default ({ router }: Application) => {
  const view = downloadView((ctx: Context) => findFile(ctx.params?.name ?? ''));
  router.get('/files/:name', view);
  router.get('/manuals/:name', (ctx: Context) => sendfile(ctx, ctx.params?.name ?? '', { root }));
  router.post('/uploads', async (ctx: Context) => {
    ctx.body = await saveUpload(storage, randomUUID(), ctx.req, { maxBytes: 100_000 });
  });
};
