// The offloading header names the app's file, and leaves only with that download.
// A reverse proxy sends the file whatever the status is, so the header must not stay on any other response.
import { join } from 'node:path';
import test from 'ava';
import {
  DownloadResponse,
  downloads,
  downloadView,
  LocalFile,
  xAccelRedirect,
  xSendfile,
} from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';

const NOT_OFFLOADED = { 'x-accel-redirect': undefined };

/** Serves an offloaded download. `act` runs after its header has been set. */
function overruling(Koa, t, act) {
  return serveOn(
    Koa,
    t,
    afterwards((ctx) => {
      t.is(ctx.response.get('X-Accel-Redirect'), '/p/a');
      return act(ctx);
    }),
    xAccelRedirect({ mediaRoot: '/srv', mediaUrl: '/p', checkFile: false }),
    downloadView(() => plainFile('', { path: '/srv/a' })),
  );
}

for (const [koa, Koa] of KOAS) {
  for (const status of [202, 304]) {
    test(`${koa}: the header is gone if middleware writes ${status} past Koa`, async (t) => {
      const app = await overruling(Koa, t, (ctx) => {
        ctx.respond = false;
        ctx.res.writeHead(status).end();
      });
      t.like(await app.get(), { status, headers: NOT_OFFLOADED });
    });
  }

  test(`${koa}: the header is gone if another download takes its place`, async (t) => {
    const notice = new DownloadResponse(plainFile('notice'));
    const sendNotice = (ctx) => downloads()(ctx, async () => (ctx.body = notice));
    const app = await overruling(Koa, t, sendNotice);
    t.like(await app.get(), { status: 200, text: 'notice', headers: NOT_OFFLOADED });
  });

  test(`${koa}: the header is gone if the app's own ctx.onerror answers with 200`, async (t) => {
    const app = await overruling(Koa, t, (ctx) => ctx.throw(403));
    app.app.context.onerror = function (error) {
      if (error) this.res.end();
    };
    t.like(await app.get(), { status: 200, headers: { ...NOT_OFFLOADED, 'content-disposition': undefined } });
  });
}

for (const [header, offload, expected] of [
  ['x-accel-redirect', (mediaRoot) => xAccelRedirect({ mediaRoot, mediaUrl: '/p' }), () => '/p/mine'],
  ['x-sendfile', (mediaRoot) => xSendfile({ mediaRoot, server: 'apache' }), (root) => join(root, 'mine')],
]) {
  test(`no request header changes the file that ${header} names`, async (t) => {
    const root = await folder(t, { mine: 'mine', theirs: 'theirs' });
    const app = await serve(
      t,
      offload(root),
      downloadView(() => new LocalFile('mine', { root })),
    );
    const { headers } = await app.get('/', {
      'x-accel-mapping': `${root}/=/other/`,
      'x-accel-redirect': '/p/theirs',
      'x-sendfile': join(root, 'theirs'),
      'x-sendfile-type': 'X-Lighttpd-Send-File',
      'x-forwarded-prefix': '/other',
    });
    t.is(headers[header], expected(root));
  });
}
