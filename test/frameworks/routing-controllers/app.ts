import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import Koa, { type Context } from 'koa';
import {
  DownloadError,
  DownloadResponse,
  downloads,
  saveUpload,
  sendfile,
  xAccelRedirect,
} from 'koa-downloadview';
import { Ctx, Get, HttpError, JsonController, Param, Post, useKoaServer } from 'routing-controllers';
import { findFile, media, root, storage } from '../files.js';

function keepStatus(error: unknown): never {
  if (!(error instanceof DownloadError)) throw error;
  throw new HttpError(error.status, error.expose ? error.message : 'The request failed');
}

@JsonController()
class FileController {
  @Get('/files/:name')
  file(@Param('name') name: string) {
    return new DownloadResponse(findFile(name));
  }

  @Get('/manuals/:name')
  async manual(@Ctx() ctx: Context, @Param('name') name: string) {
    await sendfile(ctx, name, { root }).catch(keepStatus);
    return ctx;
  }

  @Post('/uploads')
  upload(@Ctx() ctx: Context) {
    return saveUpload(storage, randomUUID(), ctx.req, { maxBytes: 100_000 }).catch(keepStatus);
  }
}

export const app = new Koa();
app.use(downloads());
app.use(xAccelRedirect(media));
app.use((ctx, next) => {
  ctx.disableBodyParser = ctx.path === '/uploads';
  return next();
});
useKoaServer(app, { controllers: [FileController] });
