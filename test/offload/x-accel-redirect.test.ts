import { createHook } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import Router from '@koa/router';
import test from 'ava';
import {
  downloads,
  downloadView,
  LocalFile,
  withXAccelRedirect,
  xAccelRedirect,
  XAccelRedirectResponse,
} from '../../lib/index.js';
import { afterwards, beforehand, KOAS, pathOf, serve, serveOn, urlPath } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';

const HEADER = 'x-accel-redirect';
const UNCHECKED = { mediaRoot: '/srv/media', mediaUrl: '/p', checkFile: false };
const onDisk = (path = '/srv/media/digits.txt') => plainFile('0123456789', { path });

for (const [koa, Koa] of KOAS) {
  test(`${koa}: an offloaded response is an empty 200 with every header of the download, and opens nothing`, async (t) => {
    const root = await folder(t, { 'a/é %.svg': '' });
    const file = plainFile('', { path: join(root, 'a/é %.svg'), name: 'b.svg' });
    const app = await serveOn(
      Koa,
      t,
      xAccelRedirect({ mediaRoot: root, mediaUrl: '/p/' }),
      beforehand((ctx) => ctx.set({ 'Cache-Control': 'no-store', 'Set-Cookie': 'a=1', 'X-Doc-Id': '7' })),
      downloadView(() => file, { attachment: false }),
    );
    const headers = {
      [HEADER]: '/p/a/%C3%A9%20%25.svg',
      'content-length': '0',
      'content-type': 'image/svg+xml',
      'content-disposition': 'inline; filename="b.svg"',
      'content-security-policy': 'sandbox',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      'set-cookie': ['a=1'],
      'x-doc-id': '7',
    };
    for (const response of [await app.get('/', { range: 'bytes=0-1' }), await app.head(), await app.post()]) {
      t.like(response, { status: 200, text: '', headers });
    }
    t.deepEqual(file.opened, []);
  });

  for (const [change, act, status] of [
    ['sets 403', (ctx) => (ctx.status = 403), 403],
    ['sets 204', (ctx) => (ctx.status = 204), 204],
    ['sets a body', (ctx) => (ctx.body = 'Quota used up'), 200],
    ['redirects', (ctx) => ctx.redirect('/login'), 302],
    ['throws', (ctx) => ctx.throw(403), 403],
    [
      'writes past Koa',
      (ctx) => {
        ctx.respond = false;
        ctx.res.writeHead(403).end();
      },
      403,
    ],
    ['sets the status past Koa', (ctx) => (ctx.res.statusCode = 403), 403],
  ]) {
    test(`${koa}: the header is gone if middleware ${change} afterwards`, async (t) => {
      for (const outer of [[], [downloads()]]) {
        const app = await serveOn(
          Koa,
          t,
          ...outer,
          afterwards(act),
          xAccelRedirect(UNCHECKED),
          downloadView(() => onDisk()),
        );
        t.like(await app.get(), { status, headers: { [HEADER]: undefined } });
      }
    });
  }
}

for (const [options, headers] of [
  [{}, { 'x-accel-expires': undefined, 'x-accel-buffering': undefined, 'x-accel-limit-rate': undefined }],
  [{ expires: 60 }, { 'x-accel-expires': '60', 'cache-control': 'private, max-age=60' }],
  [{ expires: false }, { 'x-accel-expires': '0', 'cache-control': 'private, no-cache' }],
  [{ buffering: true }, { 'x-accel-buffering': 'yes' }],
  [{ buffering: false }, { 'x-accel-buffering': 'no' }],
  [{ limitRate: 150000 }, { 'x-accel-limit-rate': '150000' }],
  [{ limitRate: false }, { 'x-accel-limit-rate': '0' }],
]) {
  test(`the headers for ${JSON.stringify(options)}`, async (t) => {
    const app = await serve(
      t,
      xAccelRedirect({ ...UNCHECKED, ...options }),
      downloadView(() => onDisk()),
    );
    t.like((await app.get()).headers, { [HEADER]: '/p/digits.txt', ...headers });
  });
}

test('works on one route and as a decorator, and the innermost match wins', async (t) => {
  const view = downloadView(() => onDisk());
  const router = new Router()
    .get('/app', view)
    .get('/route', xAccelRedirect({ ...UNCHECKED, mediaUrl: '/route' }), view)
    .get('/decorated', withXAccelRedirect(view, { ...UNCHECKED, mediaUrl: '/decorated' }))
    .get('/other', xAccelRedirect({ ...UNCHECKED, mediaRoot: '/other', mediaUrl: '/other' }), view);
  const app = await serve(t, xAccelRedirect(UNCHECKED), router.routes());
  for (const [path, url] of [
    ['/app', '/p'],
    ['/route', '/route'],
    ['/decorated', '/decorated'],
    ['/other', '/p'],
  ]) {
    t.is((await app.get(path)).headers[HEADER], `${url}/digits.txt`);
  }
});

test('middleware further out sees an XAccelRedirectResponse', async (t) => {
  let seen;
  const look = afterwards((ctx) => (seen = ctx.body));
  await (
    await serve(
      t,
      downloads(),
      look,
      xAccelRedirect(UNCHECKED),
      downloadView(() => onDisk()),
    )
  ).get();
  t.true(seen instanceof XAccelRedirectResponse);
  t.is(seen.redirectUrl, '/p/digits.txt');
});

for (const [what, path, options] of [
  ['a folder with the same beginning', '/srv/media2/x.csv'],
  ['a path that climbs out', '/srv/media/../secret'],
  ['no path', undefined],
  ['an encoding that nginx would drop', '/srv/media/a', { encoding: 'gzip' }],
  ['an address too long for a header', `/srv/media/${'報'.repeat(300)}`],
]) {
  test(`the app sends a file with ${what}`, async (t) => {
    const app = await serve(
      t,
      xAccelRedirect(UNCHECKED),
      downloadView(() => plainFile('mine', { path }), options),
    );
    const steering = { 'x-sendfile-type': 'X-Accel-Redirect', 'x-accel-mapping': '/=/p/', [HEADER]: '/p/a' };
    t.like(await app.get('/', steering), { text: 'mine', headers: { [HEADER]: undefined } });
  });
}

test('by default a file must exist, and really lie in mediaRoot', async (t) => {
  const top = await folder(t, { 'media/sub/a': 'a', secret: 'secret' });
  const root = join(top, 'media');
  await symlink('../secret', join(root, 'out'));
  const offload = xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' });
  const confined = await serve(
    t,
    offload,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  for (const path of ['none', 'sub', 'out', '../secret']) {
    t.like(await confined.get(urlPath(path)), { status: 404, headers: { [HEADER]: undefined } });
  }
  const trusted = await serve(
    t,
    offload,
    downloadView(() => new LocalFile(join(root, 'out'))),
  );
  t.like(await trusted.get(), { text: 'secret', headers: { [HEADER]: undefined } });
});

test("a file source's own root holds inside a wider mediaRoot", async (t) => {
  const top = await folder(t, { 'ann/a': 'a', 'bob/b': 'b' });
  await symlink('../bob/b', join(top, 'ann/link'));
  const view = downloadView((ctx) => new LocalFile(pathOf(ctx), { root: join(top, 'ann') }));
  const app = await serve(t, xAccelRedirect({ mediaRoot: top, mediaUrl: '/p' }), view);
  t.is((await app.get('/a')).headers[HEADER], '/p/ann/a');
  for (const path of ['link', '../bob/b', join(top, 'bob/b')]) {
    t.is((await app.get(urlPath(path))).status, 404);
  }
});

test.serial('checkFile: false touches no disk', async (t) => {
  const root = await folder(t, { a: 'a' });
  const diskCalls = async (checkFile) => {
    const offload = xAccelRedirect({ mediaRoot: root, mediaUrl: '/p', checkFile });
    const app = await serve(
      t,
      offload,
      downloadView(() => new LocalFile('a', { root })),
    );
    let calls = 0;
    const hook = createHook({ init: (_id, type) => (calls += type.startsWith('FSREQ') ? 1 : 0) }).enable();
    t.is((await app.get()).headers[HEADER], '/p/a');
    hook.disable();
    return calls;
  };
  t.true((await diskCalls(true)) > 0);
  t.is(await diskCalls(false), 0);
});

test('with an etag of its own, the app answers preconditions', async (t) => {
  const app = await serve(
    t,
    xAccelRedirect(UNCHECKED),
    downloadView(() => onDisk(), { etag: 'hash' }),
  );
  const here = { [HEADER]: undefined };
  t.like((await app.get()).headers, { [HEADER]: '/p/digits.txt', etag: '"hash"' });
  t.like(await app.get('/', { 'if-none-match': '"hash"' }), { status: 304, headers: here });
  t.like(await app.get('/', { 'if-match': '"old"' }), { status: 412, headers: here });
  t.like(await app.get('/', { 'if-match': '"hash"', range: 'bytes=8-' }), {
    status: 206,
    text: '89',
    headers: here,
  });
});

test('NODE_DEBUG says why a download was left alone', (t) => {
  const script = `
    import Koa from 'koa';
    import { downloadView, LocalFile, xAccelRedirect } from './lib/index.ts';
    const app = new Koa().use(xAccelRedirect({ mediaRoot: '/srv/media', mediaUrl: '/p' }));
    const server = app.use(downloadView(() => new LocalFile('/srv/media2/a'))).listen(0, '127.0.0.1', async () => {
      await fetch('http://127.0.0.1:' + server.address().port);
      process.exit();
    });
    process.stderr.write = (text) => process.stdout.write(text);`;
  const output = execFileSync(process.execPath, ['--import=tsx', '--input-type=module', '-e', script], {
    env: { ...process.env, NODE_DEBUG: 'koa-downloadview' },
  });
  t.regex(String(output), /leaves "a" to the app: \/srv\/media2\/a is not inside mediaRoot \/srv\/media/);
});
