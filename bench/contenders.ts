import { Readable } from 'node:stream';
import fastifySend from '@fastify/send';
import { send as koaSend } from '@koa/send';
import type { Middleware } from 'koa';
import { downloadView, LocalFile, VirtualFile, xAccelRedirect, HttpFile } from 'koa-downloadview';
import send from 'send';
import sirv from 'sirv';
import { ZIP_CONTENDERS } from './zip-contenders.js';

const fileView = (root: string): Middleware =>
  downloadView((ctx) => new LocalFile(ctx.path.slice(1), { root }));

function* zeros(size: number): Generator<Buffer> {
  for (let left = size; left > 0; left -= 65536) yield Buffer.alloc(Math.min(left, 65536));
}

// eslint-disable-next-line @typescript-eslint/require-await -- It stands for a database cursor whose rows are ready.
async function* shortRows(count: number): AsyncGenerator<string> {
  for (let at = 0; at < count; at++) yield `${at},customer ${at % 977},open\n`;
}

/** Each app that is measured, as its middleware. The argument is a folder, or the URL of the store. */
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
  '@fastify/send': (root) => [
    async (ctx) => {
      const { statusCode, headers, stream } = await fastifySend(ctx.req, ctx.path, { root });
      ctx.respond = false;
      stream.pipe(ctx.res.writeHead(statusCode, headers));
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
  'bare Koa'() {
    const body = Buffer.alloc(4096);
    return [
      (ctx) => {
        ctx.body = body;
      },
    ];
  },

  offload: (root) => [xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }), fileView(root)],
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
  url: (endpoint) => [downloadView((ctx) => new HttpFile(endpoint + ctx.path))],
  async 'SDK stream'(endpoint) {
    const { objectStream } = await import('./store.js');
    const open = objectStream(endpoint);
    return [
      async (ctx) => {
        const { Body, ContentLength = 0 } = await open(ctx.path.slice(1));
        ctx.body = Body;
        ctx.length = ContentLength;
      },
    ];
  },
  async store() {
    const { answerAsStore } = await import('./store.js');
    return [
      (ctx) => {
        ctx.respond = false;
        answerAsStore(ctx.req, ctx.res);
      },
    ];
  },

  rows: () => [
    downloadView((ctx) => new VirtualFile(() => shortRows(Number(ctx.path.slice(1))), { name: 'a.csv' })),
  ],
  'Readable.from': () => [
    (ctx) => {
      ctx.attachment('a.csv');
      ctx.body = Readable.from(shortRows(Number(ctx.path.slice(1))));
    },
  ],
  ...ZIP_CONTENDERS,
} satisfies Record<string, (root: string) => Middleware[] | Promise<Middleware[]>>;

export type Contender = keyof typeof CONTENDERS;
