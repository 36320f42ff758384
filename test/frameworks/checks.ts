// What every app must answer. .ci/frameworks runs it once for each app, which FRAMEWORK names.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { createServer, request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { Server, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { after, before, mock, test } from 'node:test';
import { media, root } from './files.js';

const framework = process.env.FRAMEWORK;
const CONTENT = '0123456789'.repeat(20_000);
// Egg refuses a POST without these.
const CSRF = { cookie: 'csrfToken=token', 'x-csrf-token': 'token' };
// tsoa answers 204 to a method that returns nothing, so its app has no route with sendfile().
const ROUTES = framework === 'tsoa' ? ['/files'] : ['/files', '/manuals'];
const OFFLOADED: Record<string, string> = { '/files': '/files/b.txt', '/manuals': '/manuals/media%2Fb.txt' };

const listen = mock.method(Server.prototype, 'listen');
const server = createServer();

before(async () => {
  await mkdir(media.mediaRoot, { recursive: true });
  await writeFile(join(root, 'a.txt'), CONTENT);
  await writeFile(join(media.mediaRoot, 'b.txt'), CONTENT);
  const { start } = await import(`./${framework}/start.js`);
  server.on('request', await start());
  await once(server.listen(0, '127.0.0.1'), 'listening');
});

after(() => {
  server.close();
  server.closeAllConnections();
});

async function ask(method: string, path: string, headers: OutgoingHttpHeaders = {}, body?: string) {
  const { port } = server.address() as AddressInfo;
  const signal = AbortSignal.timeout(30_000);
  const sent = request({ host: '127.0.0.1', port, method, path, headers, signal }).end(body);
  const response: IncomingMessage = (await once(sent, 'response'))[0];
  return { status: response.statusCode, headers: response.headers, text: await readText(response) };
}

for (const route of ROUTES) {
  const path = `${route}/a.txt`;

  test(`${route}: GET sends the file`, async () => {
    const { status, headers, text } = await ask('GET', path);
    assert.equal(status, 200);
    assert.equal(headers['content-type'], 'text/plain; charset=utf-8');
    assert.match(headers['content-disposition'] ?? '', /filename="a.txt"/);
    assert.ok(text === CONTENT);
  });

  test(`${route}: HEAD gives the length`, async () => {
    const { status, headers } = await ask('HEAD', path);
    assert.equal(status, 200);
    assert.equal(headers['content-length'], '200000');
  });

  test(`${route}: a range is 206`, async () => {
    const { status, headers, text } = await ask('GET', path, { range: 'bytes=2-5' });
    assert.equal(status, 206);
    assert.equal(headers['content-range'], 'bytes 2-5/200000');
    assert.equal(text, '2345');
  });

  test(`${route}: a second visit is 304`, async () => {
    const { etag } = (await ask('GET', path)).headers;
    const { status, headers } = await ask('GET', path, { 'if-none-match': etag });
    assert.equal(status, 304);
    assert.equal(headers.etag, etag);
  });

  test(`${route}: another version is 412`, async () => {
    assert.equal((await ask('GET', path, { 'if-match': '"other"' })).status, 412);
  });

  test(`${route}: a range past the end is 416`, async () => {
    const { status, headers } = await ask('GET', path, { range: 'bytes=200000-' });
    assert.equal(status, 416);
    assert.equal(headers['content-range'], 'bytes */200000');
  });

  test(`${route}: a missing file is 404, and is not cached`, async () => {
    const { status, headers } = await ask('GET', `${route}/missing.txt`);
    assert.equal(status, 404);
    assert.equal(headers['cache-control'], 'no-store');
    assert.equal(headers['content-disposition'], undefined);
  });

  test(`${route}: a file in the media root is offloaded`, async () => {
    const { status, headers, text } = await ask('GET', OFFLOADED[route]);
    assert.equal(status, 200);
    assert.equal(headers['x-accel-redirect'], '/protected/b.txt');
    assert.equal(headers['content-type'], 'text/plain; charset=utf-8');
    assert.equal(text, '');
  });
}

test('a file with a URL is a redirect', async () => {
  const { status, headers } = await ask('GET', '/files/remote.txt');
  assert.equal(status, 302);
  assert.equal(headers.location, 'http://127.0.0.1/bucket/remote.txt');
});

test('a generator is streamed', async () => {
  const { status, headers, text } = await ask('GET', '/files/export.csv');
  assert.equal(status, 200);
  assert.equal(headers['content-type'], 'text/csv; charset=utf-8');
  assert.equal(text, 'id,total\n1,20\n');
});

for (const type of ['application/octet-stream', 'application/json', 'text/plain']) {
  test(`an upload of ${type} is stored as it was sent`, async () => {
    const body = '{ "spaces":  "are kept" }';
    const { status, text } = await ask('POST', '/uploads', { ...CSRF, 'content-type': type }, body);
    assert.equal(status, 200);
    assert.equal(await readFile(join(root, JSON.parse(text).key), 'utf8'), body);
  });
}

for (const [kind, headers] of Object.entries({ sized: {}, chunked: { 'transfer-encoding': 'chunked' } })) {
  test(`a ${kind} upload over the limit is 413, and nothing is stored`, async () => {
    const stored = await readdir(root);
    const { status } = await ask('POST', '/uploads', { ...CSRF, ...headers }, 'x'.repeat(100_001));
    assert.equal(status, 413);
    assert.deepEqual(await readdir(root), stored);
  });
}

test('the framework has opened no port of its own', () => {
  assert.deepEqual(
    listen.mock.calls.map((call) => call.arguments),
    [[0, '127.0.0.1']],
  );
});
