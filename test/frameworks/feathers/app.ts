import { randomUUID } from 'node:crypto';
import { FeathersError } from '@feathersjs/errors';
import { feathers } from '@feathersjs/feathers';
import { bodyParser, errorHandler, koa, rest } from '@feathersjs/koa';
import Router from '@koa/router';
import {
  DownloadError,
  DownloadResponse,
  downloads,
  saveUpload,
  sendfile,
  xAccelRedirect,
} from 'koa-downloadview';
import { findFile, media, root, storage } from '../files.js';

export const app = koa(feathers());
app.use(errorHandler());
app.use(async (_ctx, next) => {
  try {
    await next();
  } catch (error) {
    if (!(error instanceof DownloadError)) throw error;
    const message = error.expose ? error.message : 'The request failed';
    throw new FeathersError(message, error.name, error.status, error.code, undefined);
  }
});
app.use(downloads());
app.use(xAccelRedirect(media));

const router = new Router();
router.get('/manuals/:name', (ctx) => sendfile(ctx, ctx.params.name, { root }));
router.post('/uploads', async (ctx) => {
  ctx.body = await saveUpload(storage, randomUUID(), ctx.req, { maxBytes: 100_000 });
});
app.use(router.routes());

app.use(bodyParser());
app.configure(rest());
app.use('files', { get: async (name: string) => new DownloadResponse(findFile(name)) });
