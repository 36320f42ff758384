// Compiled, never run: Egg accepts every kind of middleware that the library makes.
import type { Application, Context } from 'egg';
import * as library from 'koa-downloadview';
import { findFile, media, root, storage } from '../files.js';

export function mount(app: Application): void {
  app.use(library.signedLinks({ secrets: [] }).verify);
  app.use(library.xSendfile({ mediaRoot: root, server: 'apache' }));
  app.use(library.internalRedirect(media));
  app.use(library.interceptDownloads((_download, ctx) => ctx.set('X-Seen', 'yes')));
  app.use(library.withXAccelRedirect(library.storageView(storage), media));
  app.use(library.downloadView((ctx) => findFile(ctx.path)));
  app.use(library.downloadView((ctx: Context) => findFile(ctx.path)));
  app.use(library.objectView({ load: (ctx: Context) => ({ file: ctx.path }), storage }));
}
