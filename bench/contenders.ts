import { join } from 'node:path';
import { send as koaSend } from '@koa/send';
import type { Middleware } from 'koa';
import {
  downloadView,
  LocalFile,
  VirtualFile,
  xAccelRedirect,
  ZipFile,
  type DownloadFile,
} from 'koa-downloadview';
import send from 'send';
import sirv from 'sirv';

const fileView = (root: string): Middleware =>
  downloadView((ctx) => new LocalFile(ctx.path.slice(1), { root }));

function* zeros(size: number): Generator<Buffer> {
  for (let left = size; left > 0; left -= 65536) yield Buffer.alloc(Math.min(left, 65536));
}

/** Each app that is measured, as its middleware. The argument is a folder, or for `s3` an endpoint. */
export const CONTENDERS = {
  ours: (root) => [fileView(root)],
  '@koa/send': (root) => [(ctx) => koaSend(ctx, ctx.path, { root })],
  send: (root) => [
    (ctx) => {
      ctx.respond = false;
      ctx.status = 200;
      send(ctx.req, ctx.path, { root }).pipe(ctx.res);
    },
  ],
  sirv(root) {
    const serve = sirv(root, { dev: true, etag: true });
    return [
      (ctx) => {
        ctx.respond = false;
        serve(ctx.req, ctx.res);
      },
    ];
  },

  'hand-off': (root) => [xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }), fileView(root)],
  unchecked: (root) => [
    xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected', checkFile: false }),
    fileView(root),
  ],
  'three lines': () => [
    (ctx) => {
      ctx.set('X-Accel-Redirect', `/protected${ctx.path}`);
      ctx.attachment(ctx.path);
      ctx.body = '';
    },
  ],

  generator: () => [
    downloadView(
      (ctx) =>
        new VirtualFile(() => zeros(Number(ctx.path.slice(1))), {
          name: 'a',
          size: Number(ctx.path.slice(1)),
        }),
    ),
  ],
  async s3(endpoint) {
    const { bucketAt } = await import('./store.js');
    const storage = bucketAt(endpoint);
    return [downloadView((ctx) => storage.file(ctx.path.slice(1)), { serveMethod: 'serve' })];
  },
  zip: (root) => [
    downloadView((ctx) => {
      const entry = (_: unknown, at: number): DownloadFile =>
        new LocalFile(join('many', `${at}.bin`), { root, cache: false });
      return new ZipFile(Array.from({ length: Number(ctx.path.slice(1)) }, entry));
    }),
  ],
} satisfies Record<string, (root: string) => Middleware[] | Promise<Middleware[]>>;

export type Contender = keyof typeof CONTENDERS;
