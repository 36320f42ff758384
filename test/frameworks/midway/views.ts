// Compiled, never run: Midway accepts every kind of middleware that the library makes.
import type { Application, Context } from '@midwayjs/koa';
import * as library from 'koa-downloadview';
import { findFile, media, root, storage } from '../files.js';

export function mount(app: Application): void {
  app.useMiddleware(library.signedLinks({ secrets: [] }).verify);
  app.useMiddleware(library.xSendfile({ mediaRoot: root, server: 'apache' }));
  app.useMiddleware(library.internalRedirect(media));
  app.useMiddleware(library.interceptDownloads((_download, ctx) => ctx.set('X-Seen', 'yes')));
  app.useMiddleware(library.withXAccelRedirect(library.storageView(storage), media));
  app.useMiddleware(library.downloadView((ctx) => findFile(ctx.path)));
  app.useMiddleware(library.downloadView((ctx: Context) => findFile(ctx.path)));
  app.useMiddleware(library.objectView({ load: (ctx: Context) => ({ file: ctx.path }), storage }));
}
