import { chmod } from 'node:fs/promises';
import { join } from 'node:path';
import ava from 'ava';
import { doctor } from '../../lib/deploy.js';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { listen, pathOf, serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise } from '../helpers/files.js';
import { front, FRONTS } from '../helpers/front.js';
import { origin } from '../helpers/origin.js';
import { freePort, testWith } from '../helpers/programs.js';

const headers = { Cookie: 'user=ann' };
const codesOf = ({ faults }) => faults.map(({ code }) => code);

const requireLogin = (ctx, next) => (ctx.cookies.get('user') ? next() : ctx.throw(403));

/** Gives the faults of a real deployment, which the arguments may spoil. */
async function examine(t, server, { offload = server, path = '/a.bin', mode, options, ask, ...config } = {}) {
  const root = await folder(t, { 'a.bin': noise(100_000) });
  if (mode !== undefined) await chmod(join(root, 'a.bin'), mode);
  const view = downloadView((ctx) => new LocalFile(pathOf(ctx), { root }), options);
  const app = await serve(t, requireLogin, FRONTS[offload].offload({ mediaRoot: root, ...config.app }), view);
  const site = await front(t, server, app, { mediaRoot: config.mediaRoot ?? root, edit: config.edit });
  return codesOf(await doctor(site.url + path, { headers, internalUrl: '/protected/a.bin', ...ask }));
}

for (const [server, { packages }] of Object.entries(FRONTS)) {
  const test = testWith(...packages);
  const isAccel = server === 'nginx' || server === 'caddy';

  test(`${server}: the generated config is healthy`, async (t) => {
    t.deepEqual(await examine(t, server), []);
    t.deepEqual(await examine(t, server, { options: { etag: 'hash' } }), []);
  });

  test(`${server}: another server's header`, async (t) => {
    t.deepEqual(await examine(t, server, { offload: isAccel ? 'apache' : 'nginx' }), ['header-ignored']);
  });

  test(`${server}: another folder than the app's is told from the app's own 404`, async (t) => {
    const other = await folder(t);
    t.deepEqual(await examine(t, server, { mediaRoot: other, app: isAccel ? {} : { serverRoot: other } }), [
      'file-not-found',
    ]);
    t.deepEqual(await examine(t, server, { path: '/none' }), ['unexpected-status']);
  });

  test(`${server}: no login`, async (t) => {
    t.deepEqual(await examine(t, server, { ask: { headers: {} } }), ['login-required']);
  });

  test(`${server}: a file that it may not read`, async (t) => {
    t.deepEqual(await examine(t, server, { mode: 0 }), [
      server === 'apache' ? 'file-not-found' : 'file-unreadable',
    ]);
  });
}

const inLocation = (line) => (text) => text.replace('internal;', `internal; ${line}`);

for (const [code, server, spoil] of [
  ['file-not-found', 'nginx', { edit: (text) => text.replace(/(alias ".*)\/"/, '$1"') }],
  ['internal-location-public', 'nginx', { edit: (text) => text.replace('internal;', '') }],
  ['ranges-broken', 'nginx', { edit: inLocation('max_ranges 0;') }],
  [
    'revalidation-broken',
    'nginx',
    { app: { checkFile: false }, edit: inLocation('etag off; if_modified_since off;') },
  ],
  ['nosniff-lost', 'nginx', { edit: (text) => text.replaceAll(/add_header X-Content.*/g, '') }],
  [
    'header-doubled',
    'nginx',
    {
      options: { headers: { 'Access-Control-Allow-Origin': '*' } },
      edit: (text) => text.replaceAll(/add_header Access-Control-Allow-Origin.*/g, '$& $&'),
    },
  ],
  ['publicly-cacheable', 'nginx', { edit: inLocation('expires 1h;') }],
  ['publicly-cacheable', 'caddy', { options: { cacheControl: 'public, max-age=60' } }],
  [
    'ranges-broken',
    'caddy',
    {
      options: { etag: 'hash' },
      edit: (text) => text.replace(/request_header .*/, 'request_header If-Range x'),
    },
  ],
  ['empty-download', 'apache', { edit: (text) => text.replace(/ "expr=.*/, '') }],
]) {
  testWith(...FRONTS[server].packages)(`${server}: ${code}`, async (t) => {
    t.deepEqual(await examine(t, server, spoil), [code]);
  });
}

const test = ava;

test('a redirect is not followed, and a presigned one is no fault', async (t) => {
  const other = await origin(t, (_request, response) => response.end());
  const redirecting = (location) =>
    listen(t, (_request, response) => response.writeHead(302, { location }).end());
  const login = await doctor((await redirecting(`${other.url}/login?token=secret`)).url);
  t.deepEqual(codesOf(login), ['login-required']);
  t.notRegex(login.faults[0].problem, /secret/);
  t.true((await doctor((await redirecting(`${other.url}/a?X-Amz-Signature=1`)).url)).ok);
  t.deepEqual(other.requests, []);
});

test('a sign-in page with status 200 is no download', async (t) => {
  const app = await serve(t, (ctx) => (ctx.body = '<form>Sign in</form>'));
  t.deepEqual(codesOf(await doctor(app.url)), ['login-required']);
});

test('credentials do not go to an internal URL at another origin', async (t) => {
  const app = await serve(
    t,
    downloadView(() => new VirtualFile('x', { name: 'a' })),
  );
  const other = await origin(t, (_request, response) => response.writeHead(404).end());
  t.true((await doctor(app.url, { headers, internalUrl: other.url })).ok);
  t.like(other.requests, [{ headers: { cookie: undefined } }]);
});

test('what may be intended is a note', async (t) => {
  const options = { cacheControl: 'public', attachment: false, sandbox: false };
  const { ok, notes } = await doctor(
    (
      await serve(
        t,
        downloadView(() => new VirtualFile('<svg/>', { name: 'a.svg' }), options),
      )
    ).url,
  );
  t.true(ok);
  t.regex(notes.join(), /without a CSP sandbox.*publicly cacheable.*not checked/);
});

test('an endless download is left after its first bytes', async (t) => {
  let ended = false;
  function* endless() {
    try {
      for (;;) yield noise(1000);
    } finally {
      ended = true;
    }
  }
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(endless, { name: 'a' })),
  );
  t.deepEqual(codesOf(await doctor(app.url)), ['ranges-broken', 'revalidation-broken']);
  await until(() => ended);
});

test('a server that is down or silent is a fault', async (t) => {
  t.regex((await doctor(`http://127.0.0.1:${await freePort()}/`)).faults[0].problem, /ECONNREFUSED/);
  const silent = await listen(t, () => {});
  t.like((await doctor(silent.url, { timeoutMs: 50 })).faults, [
    { code: 'unreachable', problem: 'The request failed: timed out after 50 ms.' },
  ]);
});
