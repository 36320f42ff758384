import cors from '@koa/cors';
import test from 'ava';
import { downloads, downloadView, interceptDownloads, LocalFile, xAccelRedirect } from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';

const ORIGIN = { origin: 'https://app.test' };

for (const [koa, Koa] of KOAS) {
  test(`${koa}: an error keeps the headers of CORS middleware below ours`, async (t) => {
    const root = await folder(t);
    for (const ours of [
      xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' }),
      downloads(),
      interceptDownloads((_, ctx) => ctx.throw(404)),
    ]) {
      const app = await serveOn(
        Koa,
        t,
        ours,
        cors(),
        downloadView(() => new LocalFile('none', { root })),
      );
      t.like(await app.get('/', ORIGIN), {
        status: 404,
        headers: { 'access-control-allow-origin': '*', vary: 'Origin' },
      });
    }
  });
}

test('a cross-origin fetch can read the name and the range headers', async (t) => {
  const late = afterwards((ctx) => ctx.set('Access-Control-Allow-Origin', '*'));
  const ours = 'Content-Disposition, Content-Range, Accept-Ranges, ETag';
  for (const [outer, exposed] of [
    [[cors()], ours],
    [[late], ours],
    [
      [cors({ exposeHeaders: ['X-Id', 'etag'] })],
      'X-Id, etag, Content-Disposition, Content-Range, Accept-Ranges',
    ],
    [[cors({ origin: () => '' })], undefined],
  ]) {
    const app = await serve(
      t,
      ...outer,
      downloadView(() => plainFile()),
    );
    t.is((await app.get('/', ORIGIN)).headers['access-control-expose-headers'], exposed);
  }
});
