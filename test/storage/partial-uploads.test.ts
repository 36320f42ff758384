// Ordinary ways in which a part of an upload, or a damaged one, could replace a good file.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import test from 'ava';
import Koa from 'koa';
import { FileSystemStorage, saveUpload } from '../../lib/index.js';
import { request, until } from '../helpers/client.js';
import { folder } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { listenForUploads, UPLOADERS } from '../helpers/uploaders.js';

const LEDGER = '0123456789'.repeat(1000);
const hash = (algorithm, content, encoding = 'base64') =>
  createHash(algorithm).update(content).digest(encoding);

/** `route` is given a function that saves the request over the good file. It awaits that by default. */
async function start(t, route = (save) => save()) {
  const storage = new FileSystemStorage({ root: await folder(t, { a: 'good' }) });
  const results = [];
  let answers = 0;
  const app = new Koa().on('error', () => {});
  app.use(async (ctx) => {
    ctx.status = 202;
    function save() {
      const saving = saveUpload(storage, 'a', ctx.req, { maxBytes: 20_000, overwrite: true });
      saving.then(
        ({ size }) => results.push(size),
        ({ code }) => results.push(code),
      );
      return saving;
    }
    await route(save, ctx).finally(() => setImmediate(() => answers++));
  });
  const ports = await listenForUploads(t, app.callback());
  return {
    ports,
    answered: () => until(() => answers > 0),
    outcome: () => until(() => results.length > 0).then(() => results.shift()),
    stored: async () => text(await storage.file('a').open()),
  };
}

for (const [protocol, connect] of Object.entries(UPLOADERS)) {
  test(`${protocol}: a body that follows an early 202 is saved whole`, async (t) => {
    const app = await start(t, async (save) => void save());
    const client = connect(app.ports[protocol], { 'content-length': LEDGER.length });
    t.teardown(client.close);
    await app.answered();
    await client.write(Buffer.from(LEDGER));
    client.end();
    t.deepEqual([await app.outcome(), await app.stored()], [LEDGER.length, LEDGER]);
  });

  for (const [framing, headers] of [
    ['with a length', { 'content-length': LEDGER.length }],
    ['without a length', {}],
  ]) {
    test(`${protocol}, ${framing}: a client that leaves after an early answer stores nothing`, async (t) => {
      const app = await start(t, async (save) => void save());
      const client = connect(app.ports[protocol], headers);
      t.teardown(client.close);
      await client.write(Buffer.from(LEDGER.slice(0, 2500)));
      await app.answered();
      client.cancel();
      t.deepEqual([await app.outcome(), await app.stored()], ['UPLOAD_INCOMPLETE', 'good']);
    });

    test(`${protocol}, ${framing}: a save that begins after Node has dropped the body is refused`, async (t) => {
      const app = await start(
        t,
        async (save, { req }) => void until(() => req.readableEnded).then(() => void save()),
      );
      const client = connect(app.ports[protocol], headers);
      t.teardown(client.close);
      await app.answered();
      await nextTurn();
      await client.write(Buffer.from(LEDGER));
      client.end();
      t.deepEqual([await app.outcome(), await app.stored()], ['UPLOAD_INCOMPLETE', 'good']);
    });
  }

  test(`${protocol}: a client that goes on sending after a 413 is disconnected`, async (t) => {
    const app = await start(t);
    const client = connect(app.ports[protocol], { 'content-length': 2 ** 40 });
    const sending = setInterval(() => client.write(Buffer.alloc(1000)), 50);
    t.teardown(() => (clearInterval(sending), client.close()));
    t.is(await app.outcome(), 'UPLOAD_TOO_LARGE');
    await client.closed;
  });
}

for (const [protocol, flag] of [
  ['HTTP/1.1', '--http1.1'],
  ['HTTP/2', '--http2-prior-knowledge'],
]) {
  testWith('curl')(`${protocol}: curl uploads a whole file, but cannot resume one`, async (t) => {
    const app = await start(t);
    const path = join(await folder(t, { 'ledger.txt': LEDGER }), 'ledger.txt');
    async function curl(...args) {
      const url = `http://127.0.0.1:${app.ports[protocol]}/a`;
      const running = promisify(execFile)('curl', [
        '-q',
        '-s',
        '--noproxy',
        '*',
        flag,
        '-w',
        ' %{http_code}',
        ...args,
        url,
      ]);
      running.child.stdin.on('error', () => {}).end(LEDGER.slice(1));
      return (await running).stdout;
    }
    t.regex(await curl('-C', '9000', '-T', path), /only a part of a file.* 400$/);
    t.is(await app.stored(), 'good');
    t.regex(await curl('-T', path, '-H', 'Content-Range: bytes 0-9999/10000'), / 202$/);
    t.is(await app.stored(), LEDGER);
    t.regex(await curl('-T', '-'), / 202$/);
    t.is(await app.stored(), LEDGER.slice(1));
  });
}

test('a request must match each digest that it has, and its Content-Range', async (t) => {
  const app = await start(t);
  async function put(headers) {
    await request(`http://127.0.0.1:${app.ports['HTTP/1.1']}/`, { method: 'PUT', headers, body: 'new' });
    return app.outcome();
  }
  const headersFor = (content) => [
    { 'content-digest': `sha-256=:${hash('sha256', content)}:` },
    { 'content-digest': `sha-256=:${hash('sha256', 'new')}:;a=1, SHA-512=:${hash('sha512', content)}:` },
    { 'repr-digest': `crc32c=:AAAA:,sha-512=:${hash('sha512', content)}:` },
    { 'content-md5': hash('md5', content) },
    { 'content-md5': hash('md5', content, 'hex') },
  ];
  for (const headers of [...headersFor('other'), { 'content-digest': 'sha-256=::' }]) {
    t.is(await put(headers), 'UPLOAD_CORRUPT', JSON.stringify(headers));
  }
  for (const range of [
    'bytes 0-2/4',
    'bytes 1-3/4',
    'bytes 0-2/*',
    'bytes 0-3/4',
    'bytes */3',
    'lines 0-2/3',
  ]) {
    t.is(await put({ 'content-range': range }), 'UPLOAD_INCOMPLETE', range);
  }
  t.is(await app.stored(), 'good');
  for (const headers of [...headersFor('new'), { 'content-digest': 'md5=:AAAA:' }]) {
    t.is(await put(headers), 3, JSON.stringify(headers));
  }
});

test('sha256 refuses other content before anything is replaced', async (t) => {
  const storage = new FileSystemStorage({ root: await folder(t, { a: 'good' }) });
  const save = (content, sha256) =>
    saveUpload(storage, 'a', content, { maxBytes: 9, overwrite: true, sha256 });
  const sha256 = hash('sha256', 'new', 'hex');
  await t.throwsAsync(save('other', sha256), { code: 'UPLOAD_CORRUPT' });
  await t.throwsAsync(save('new', hash('sha256', 'new')), {
    message: /"sha256" must be a SHA-256 of 64 hex/,
  });
  t.is(await text(await storage.file('a').open()), 'good');
  t.is((await save('new', sha256.toUpperCase())).etag, sha256);
});
