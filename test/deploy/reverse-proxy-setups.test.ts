// The generated configs in the set-ups that real deployments have.
import { once } from 'node:events';
import { chmod, writeFile } from 'node:fs/promises';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import cors from '@koa/cors';
import ava from 'ava';
import { config } from '../../lib/deploy.js';
import { downloadView, HttpFile, LocalFile, VirtualFile, xAccelRedirect } from '../../lib/index.js';
import { pathOf, serve } from '../helpers/app.js';
import { folder, noise } from '../helpers/files.js';
import { front, FRONTS, runServer } from '../helpers/front.js';
import { certificate } from '../helpers/hosts.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { testWith } from '../helpers/programs.js';

const test = testWith('nginx');
const HELLO = Buffer.from('hello');
const MEDIA = { mediaRoot: '/srv', mediaUrl: '/p' };

async function onSocket(t, { app }) {
  const path = join(await folder(t), 'app.sock');
  const server = app.listen(path);
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  await chmod(path, 0o666);
  return `unix:${path}`;
}

// $http_host is empty under HTTP/3 too, which this nginx cannot speak.
test('a request without a Host header works, and a port in one survives', async (t) => {
  const nginx = await front(t, 'nginx', await serve(t, (ctx) => (ctx.body = ctx.host)), {
    mediaRoot: '/srv',
  });
  const { port, host } = new URL(nginx.url);
  const ask = (target) =>
    text(
      net.connect(Number(port), '127.0.0.1', function () {
        this.write(`GET ${target} HTTP/1.0\r\n\r\n`);
      }),
    );
  t.regex(await ask('/'), /^HTTP\/1.1 200.*localhost$/s);
  t.regex(await ask('http://app.test/'), /^HTTP\/1.1 200.*app\.test$/s);
  t.is((await nginx.get()).text, host);
});

for (const [server, { packages, offload }] of Object.entries(FRONTS)) {
  testWith(...packages)(`${server} reaches the app on a Unix socket`, async (t) => {
    const root = await folder(t, { a: 'hello' });
    const app = await serve(
      t,
      offload({ mediaRoot: root }),
      downloadView(() => new LocalFile('a', { root })),
    );
    const site = await front(t, server, app, { mediaRoot: root, upstream: await onSocket(t, app) });
    t.is((await site.get()).text, 'hello');
  });
}

test('an export that fails midway does not look complete on a Unix socket', async (t) => {
  function* broken() {
    yield noise(300_000);
    throw new Error('broken');
  }
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(broken, { name: 'a' })),
  );
  const nginx = await front(t, 'nginx', app, { mediaRoot: '/srv', upstream: await onSocket(t, app) });
  t.false((await nginx.get()).complete);
});

test('the upstream may be the name of an nginx block', async (t) => {
  const app = await serve(t, (ctx) => (ctx.body = 'hello'));
  const nginx = await runServer(t, 'nginx', (port, runDir) =>
    config('nginx', {
      ...MEDIA,
      upstream: 'a:1',
      standalone: true,
      listen: `127.0.0.1:${port}`,
      runDir,
    }).replace(
      / {2}server \{.*/s,
      () => `upstream my_app { server 127.0.0.1:${app.port}; }
        server { listen 127.0.0.1:${port};\n${config('nginx', { ...MEDIA, upstream: 'my_app' })} } }`,
    ),
  );
  t.is((await nginx.get()).text, 'hello');
});

ava('config says why it refuses what a server cannot do', (t) => {
  t.throws(() => config('caddy', { ...MEDIA, upstream: 'my_app' }), { message: /needs a port/ });
  t.throws(() => config('nginx', { ...MEDIA, upstream: 'unix:/a b;' }), { message: /"upstream" must be/ });
  t.throws(() => config('nginx', { upstream: 'a:1', remoteOrigins: ['https://127.0.0.1'] }), {
    message: /cannot verify a certificate for an IP/,
  });
});

test("nginx's own errors keep the app's CORS headers", async (t) => {
  const root = await folder(t, { a: 'hello' });
  const offload = xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected', checkFile: false });
  const app = await serve(
    t,
    cors(),
    offload,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  const nginx = await front(t, 'nginx', app, { mediaRoot: root });
  for (const [path, headers, status] of [
    ['/none', {}, 404],
    ['/a', { 'if-match': '"old"' }, 412],
    ['/a', { range: 'bytes=9-' }, 416],
  ]) {
    t.like(await nginx.get(path, headers), { status, headers: { 'access-control-allow-origin': '*' } });
  }
});

async function relaying(t, url, options, edit) {
  const app = await serve(
    t,
    cors(),
    xAccelRedirect({ remote: { origins: [url] } }),
    downloadView((ctx) => new HttpFile(url + ctx.path, options)),
  );
  return front(t, 'nginx', app, { remoteOrigins: [url], edit });
}

test('nginx fetches from localhost, with a User-Agent, and takes long headers', async (t) => {
  const source = await origin(t, (request, response) =>
    sendBytes(request, response, HELLO, { link: 'x'.repeat(9000) }),
  );
  const nginx = await relaying(t, `http://localhost:${source.port}`, { size: 5 });
  t.is((await nginx.get('/a%20b%2B')).text, 'hello');
  t.like(source.requests, [
    { url: '/a%20b%2B', headers: { host: `localhost:${source.port}`, 'user-agent': 'koa-downloadview' } },
  ]);
});

test('nginx fetches from an origin that has only TLS 1.3, and checks its certificate', async (t) => {
  const server = https.createServer({ ...certificate(), minVersion: 'TLSv1.3' }, (request, response) =>
    sendBytes(request, response, HELLO),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const trusted = join(await folder(t), 'ca.pem');
  await writeFile(trusted, certificate().cert);
  const url = `https://localhost:${server.address().port}`;
  const trust = (conf) => conf.replace('/etc/ssl/certs/ca-certificates.crt', trusted);
  t.is((await (await relaying(t, url, { size: 5 }, trust)).get()).text, 'hello');
  t.is((await (await relaying(t, url, { size: 5 })).get()).status, 502);
});

test("an origin's rare statuses and its metadata headers do not reach the client", async (t) => {
  const source = await origin(t, (request, response) =>
    request.url === '/a'
      ? sendBytes(request, response, HELLO, { 'x-amz-meta-owner': 'secret' })
      : response.writeHead(Number(request.url.slice(1))).end('secret'),
  );
  const sized = await relaying(t, source.url, { size: 6 });
  for (const status of [418, 520, 599]) {
    const response = await sized.get(`/${status}`);
    t.like(response, { status: 502, headers: { 'access-control-allow-origin': '*' } });
    t.notRegex(response.text, /secret/);
  }
  t.like(await (await relaying(t, source.url)).get('/a'), {
    text: 'hello',
    headers: { 'x-amz-meta-owner': undefined },
  });
});

test('with a site-wide cache, a range reaches Node only after proxy_cache off', async (t) => {
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(HELLO, { name: 'a' })),
  );
  for (const [setting, expected] of [
    ['', { status: 200, text: 'hello' }],
    ['proxy_cache off;', { status: 206, text: 'llo' }],
  ]) {
    const cache = `proxy_cache_path ${await folder(t)} keys_zone=site:1m; proxy_cache site;`;
    const edit = (text) => text.replace('http {', `$& ${cache}`).replace('location / {', `$& ${setting}`);
    const nginx = await front(t, 'nginx', app, { mediaRoot: '/srv', edit });
    t.like(await nginx.get('/', { range: 'bytes=2-' }), expected);
  }
});
