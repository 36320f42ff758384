import { posix } from 'node:path';
import Router from '@koa/router';
import test from 'ava';
import fc from 'fast-check';
import Koa from 'koa';
import mount from 'koa-mount';
import { downloadView, FileSystemStorage, LocalFile, signedLinks, storageView } from '../../lib/index.js';
import { KOAS, serve, serveOn } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';
import { forAll } from '../helpers/property.js';

const SECRET = 's'.repeat(32);
const links = signedLinks({ secrets: [SECRET] });
const HOUR = { expiresIn: 3600 };
const PINNED = '/media/4102444800000.4.p2fcOZamIrDRsRkNUo_U2dwOl9doHAaIPbF6BP-UO44/videos/%C3%A9%207/';

const NAMES = ['7/a', '7/sub/a', '7/é %', '70/a', '8/a', '%37/%zz', '%37/a', 'a', '../a'].map((name) =>
  posix.join('videos', name),
);
// Each file holds its own name.
const files = (t) => folder(t, Object.fromEntries(NAMES.map((name) => [name, name])));
const routeTo = (view, verify = links.verifyFolder, options) =>
  new Router(options).get('/media/:token/*path', verify, view).routes();
const echo = downloadView((ctx) => plainFile(ctx.params.path));

test('a token of format 1 is still made, and still opens its folder', async (t) => {
  t.is(links.signFolder('/media/:token/videos/é 7', { expiresAt: '2100-01-01T00:00:00Z' }), PINNED);
  t.is((await (await serve(t, routeTo(echo))).get(`${PINNED}a/b.ts?any=query`)).text, 'videos/é 7/a/b.ts');
});

test('the token may be any segment, of a path or of a URL', async (t) => {
  const app = await serve(t, links.verifyFolder, (ctx) => (ctx.body = 'in'));
  for (const path of ['/:token', '/:token/a', '/a/b/:token', '/100%/:token/a%20b']) {
    t.is((await app.get(`${links.signFolder(path, HOUR)}file`)).text, 'in', path);
    const url = links.signFolder(new URL(app.url + path), HOUR);
    t.is(await (await fetch(`${url}file`)).text(), 'in', path);
  }
});

test('a path that could sign too much is an error, and so is a missing lifetime', (t) => {
  const ends = ['', '.', '..', '%2e%2E', '7/', '/7', 'a%2Fb', 'a\\b', 'a%5Cb', '7?a', '7#a', ':token', '%ff'];
  for (const path of [
    ...ends.map((end) => `/media/:token/videos/${end}`),
    '/media/7',
    'media/:token',
    '//host/:token',
  ]) {
    t.throws(
      () => links.signFolder(path, HOUR),
      { instanceOf: TypeError, message: /^signFolder: "url"/ },
      path,
    );
  }
  for (const options of [undefined, {}, { ...HOUR, expiresAt: new Date() }]) {
    t.throws(() => links.signFolder('/:token/a', options), { message: /"expiresIn" or "expiresAt"/ });
  }
});

test('an expired link and a changed one are told apart', async (t) => {
  const app = await serve(t, routeTo(echo));
  const base = links.signFolder('/media/:token/videos/7', { expiresAt: new Date(Date.now() - 1) });
  t.like(await app.get(`${base}a`), { status: 403, headers: { 'cache-control': 'no-store' } });
  t.is((await app.get(`${base.replace('/7/', '/8/')}a`)).status, 403);
  t.like(app.errors, [{ code: 'LINK_EXPIRED' }, { code: 'LINK_INVALID' }]);
});

test('no changed token or path reaches anything outside the signed folder', async (t) => {
  const root = await files(t);
  const views = [
    storageView(new FileSystemStorage({ root })),
    downloadView((ctx) => new LocalFile(ctx.params.path, { root })),
  ];
  const apps = await Promise.all(views.map((view) => serve(t, routeTo(view))));
  const token = links.signFolder('/media/:token/videos/7', HOUR).split('/')[2];
  const [expires, , signature] = token.split('.');
  const tokens = fc.oneof(
    { weight: 5, arbitrary: fc.constant(token) },
    fc.constantFrom(0, 1, 2, 3, 5, '04').map((depth) => `${expires}.${depth}.${signature}`),
    fc
      .tuple(fc.nat(token.length - 1), fc.constantFrom(...'0a._-'))
      .map(([at, char]) => token.slice(0, at) + char + token.slice(at + 1)),
  );
  const starts = fc.constantFrom(
    'videos/7/',
    'videos/7/',
    'videos/%37/',
    'videos/7',
    'videos/',
    'videos%2F7/',
    '',
  );
  const pieces = fc.constantFrom(
    ...[
      'a',
      'sub/a',
      '0/a',
      '8/a',
      '%C3%A9%20%25',
      '/',
      '../',
      '..',
      './',
      '%2e%2e/',
      '.%2E/',
      '..%2F',
      '..%5C',
      '..\\',
    ],
    ...['%252e%252e/', '%zz', '%00', '#', '?', ';', '\xa0', '../8/a', '..%2F8%2Fa', `${token}/`],
  );
  const served = new Set();
  async function holds(given, start, rest) {
    for (const app of apps) {
      const { status, text } = await app.get(`/media/${given}/${start}${rest.join('')}`);
      if (status !== 200) continue;
      served.add(text);
      if (given !== token || !text.startsWith('videos/7/')) return false;
    }
    return true;
  }
  await forAll(t, [tokens, starts, fc.array(pieces, { maxLength: 3 })], holds, 1200);
  t.deepEqual([...served].sort(), ['videos/7/a', 'videos/7/sub/a', 'videos/7/é %']);
  for (const path of ['videos/%37/%zz', 'videos/7', 'videos/7/', 'videos/7//a']) {
    t.is((await apps[1].get(`/media/${token}/${path}`)).status, 403, path);
  }
});

test('a file link and a folder link cannot stand in for each other', async (t) => {
  const [byFile, byFolder] = [await serve(t, routeTo(echo, links.verify)), await serve(t, routeTo(echo))];
  const base = links.signFolder('/media/:token/a', HOUR);
  const [expires, depth, signature] = base.split('/')[2].split('.');
  const fileLink = links.sign('/media/x/a/b', { expiresAt: new Date(Number(expires)) });
  t.deepEqual([(await byFile.get(fileLink)).status, (await byFolder.get(`${base}b`)).status], [200, 200]);
  t.is((await byFolder.get(fileLink)).status, 403);
  t.is((await byFolder.get(`/media/${expires}.${depth}.${fileLink.split('signature=')[1]}/a/b`)).status, 403);
  t.is((await byFile.get(`${base}b`)).status, 403);
  t.is((await byFile.get(`${base}b?expires=${expires}&signature=${signature}`)).status, 403);
});

for (const [koa, Outer] of KOAS) {
  test(`${koa}: it works under koa-mount and a router prefix, and with a rotated secret`, async (t) => {
    const rotated = signedLinks({ secrets: ['n'.repeat(32), SECRET] });
    const inner = new Koa().use(routeTo(echo, rotated.verifyFolder, { prefix: '/v1' }));
    const app = await serveOn(Outer, t, mount('/app', inner), mount('/other', inner));
    for (const signer of [links, rotated]) {
      const base = signer.signFolder('/app/v1/media/:token/7', HOUR);
      t.is((await app.get(`${base}a`)).text, '7/a');
      t.is((await app.get(`${base.replace('/app/', '/other/')}a`)).status, 403);
    }
    const retired = signedLinks({ secrets: ['o'.repeat(32)] });
    t.is((await app.get(`${retired.signFolder('/app/v1/media/:token/7', HOUR)}a`)).status, 403);
  });
}

const remote = (options) =>
  downloadView(
    (ctx) => plainFile('a', { name: ctx.params.path, url: async ({ expiresIn }) => `/bucket?${expiresIn}` }),
    options,
  );

test('what loads its neighbours is not redirected, unless the app insists', async (t) => {
  const base = links.signFolder('/media/:token', HOUR);
  const redirected = async (verify, options) => {
    const app = await serve(t, routeTo(remote(options), verify));
    const names = ['a.m3u8', 'a.mpd', 'a.css', 'a.html', 'a.svg', 'a.js', 'a.mjs', 'a.ts', 'a.png'];
    const statuses = await Promise.all(names.map(async (name) => (await app.get(base + name)).status));
    return names.filter((_, at) => statuses[at] === 302).join(' ');
  };
  t.is(await redirected(links.verifyFolder), 'a.ts a.png');
  t.is(await redirected(links.verifyFolder, { contentType: 'text/plain' }), 'a.ts a.png');
  t.is(await redirected(links.verifyFolder, { contentType: 'text/plain', filename: 'a.m3u8' }), '');
  t.is(await redirected((_ctx, next) => next()), 'a.html a.svg a.js a.mjs a.ts a.png');
  t.regex(await redirected(links.verifyFolder, { serveMethod: 'redirect' }), /^a.m3u8 a.mpd a.css a.html/);
});

test('a presigned URL and its redirect live no longer than the link, but the URL has a minute', async (t) => {
  const app = await serve(t, routeTo(remote({ urlExpiresIn: 7200, redirectMaxAge: 7000 })));
  for (const [expiresIn, least, most] of [
    [100_000, 7200, 7200],
    [600, 560, 600],
    [40, 60, 60],
  ]) {
    const { headers } = await app.get(`${links.signFolder('/media/:token', { expiresIn })}a.ts`);
    const seconds = Number(headers.location.split('?')[1]);
    t.true(seconds >= least && seconds <= most, String(seconds));
    t.true(Number(/max-age=(\d+)/.exec(headers['cache-control'])[1]) < Math.min(seconds, expiresIn));
  }
});

test.serial('the time that a lookup takes counts against the presigned URL', async (t) => {
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const stat = async () => ((Date.now = () => now() + 300_000), {});
  const view = downloadView(() => plainFile('a', { stat, url: async ({ expiresIn }) => `/${expiresIn}` }), {
    urlExpiresIn: 3600,
  });
  const { headers } = await (
    await serve(t, routeTo(view))
  ).get(`${links.signFolder('/media/:token', { expiresIn: 600 })}a.ts`);
  t.true(Number(headers.location.slice(1)) <= 300, headers.location);
});
