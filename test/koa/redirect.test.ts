import test from 'ava';
import { downloadUrl, downloadView, xAccelRedirect } from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

const URL = 'https://cdn.example.com/a?b=%2b';
const KINDS = {
  'a URL': { url: async () => URL },
  'a URL and a path': { url: async () => URL, path: '/srv/a' },
  'no URL': {},
  'no URL this time': { url: async () => undefined },
};

for (const [serveMethod, redirected] of [
  [undefined, ['a URL']],
  ['auto', ['a URL']],
  ['serve', []],
  ['redirect', ['a URL', 'a URL and a path']],
  ['direct', ['a URL', 'a URL and a path']],
]) {
  for (const [kind, fields] of Object.entries(KINDS)) {
    test(`serveMethod ${serveMethod}, a file with ${kind}`, async (t) => {
      const file = plainFile('abc', fields);
      const app = await serve(
        t,
        downloadView(() => file, { serveMethod, cacheControl: 'max-age=999' }),
      );
      t.like(await app.head(), { status: 200, headers: { 'content-length': '3' } });
      const headers = {
        location: URL,
        'cache-control': 'private, no-store',
        etag: undefined,
        'content-disposition': undefined,
      };
      t.like(
        await app.get(),
        redirected.includes(kind) ? { status: 302, text: '', headers } : { status: 200, text: 'abc' },
      );
      t.is(file.opened.length, redirected.includes(kind) ? 0 : 1);
      t.is(
        await downloadUrl(file, '/view', { serveMethod }),
        serveMethod === 'direct' && redirected.includes(kind) ? URL : '/view',
      );
    });
  }
}

test('the URL is told the name, type and lifetime, and leaves as ASCII', async (t) => {
  let told;
  const url = async (options) => ((told = options), '/é a\r\n');
  const app = await serve(
    t,
    downloadView(() => plainFile('', { url }), { filename: 'a.pdf' }),
  );
  t.is((await app.get()).headers.location, '/%C3%A9%20a%0D%0A');
  t.like(told, {
    expiresIn: 300,
    contentType: 'application/pdf',
    contentDisposition: 'attachment; filename="a.pdf"',
  });
});

test('an interceptor comes first', async (t) => {
  const offload = xAccelRedirect({ mediaRoot: '/srv', mediaUrl: '/p', checkFile: false });
  const app = await serve(
    t,
    offload,
    downloadView(() => plainFile('', KINDS['a URL and a path']), { serveMethod: 'redirect' }),
  );
  t.like(await app.get(), { status: 200, headers: { 'x-accel-redirect': '/p/a' } });
});

test('by default, what needs a sandbox is not redirected', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile('', { ...KINDS['a URL'], name: 'a.svg' }), { attachment: false }),
  );
  t.like(await app.get(), { status: 200, headers: { 'content-security-policy': 'sandbox' } });
});

test("a resume by the app's own tag is answered by the app", async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile('abc', KINDS['a URL']), { etag: 'hash' }),
  );
  for (const guard of ['if-match', 'if-range']) {
    t.like(await app.get('/', { range: 'bytes=1-', [guard]: '"hash"' }), { status: 206, text: 'bc' });
    t.is((await app.get('/', { range: 'bytes=1-', [guard]: '"v1"' })).status, 302);
  }
});

for (const [koa, Koa] of KOAS) {
  test(`${koa}: a request denied afterwards does not learn the URL`, async (t) => {
    for (const [act, status, location] of [
      [(ctx) => (ctx.status = 403), 403, undefined],
      [(ctx) => ctx.throw(403), 403, undefined],
      [(ctx) => ctx.redirect('/login'), 302, '/login'],
      [(ctx) => (ctx.status = 307), 307, URL],
    ]) {
      const app = await serveOn(
        Koa,
        t,
        afterwards(act),
        downloadView(() => plainFile('', KINDS['a URL'])),
      );
      t.like(await app.get(), { status, headers: { location } });
    }
  });
}
