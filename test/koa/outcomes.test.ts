import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import test from 'ava';
import compress from 'koa-compress';
import {
  DownloadResponse,
  downloads,
  downloadView,
  interceptDownloads,
  LocalFile,
  VirtualFile,
  xAccelRedirect,
} from '../../lib/index.js';
import { afterwards, http2Session, KOAS, serve, serveOn } from '../helpers/app.js';
import { abandon, request, until } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

const LARGE = noise(3_000_000);
const large = () => plainFile(LARGE);
const OFFLOAD = xAccelRedirect({ mediaRoot: '/srv', mediaUrl: '/p', checkFile: false });
const onDisk = () => plainFile('', { path: '/srv/a' });
const deny = afterwards((ctx) => (ctx.status = 403));
const replace = afterwards((ctx) => (ctx.body = 'other'));

function* failing() {
  yield noise(1000);
  throw new Error('boom');
}
function* endless() {
  for (;;) yield LARGE;
}

// The ending, and then: result, status, bytesSent.
const ENDINGS = [
  ['a small file', {}, ['completed', 200, 10]],
  ['an empty file', { file: () => plainFile('') }, ['completed', 200, 0]],
  ['a large file', { file: large }, ['completed', 200, LARGE.length]],
  [
    'a compressed file',
    { file: large, outer: [compress()], headers: { 'accept-encoding': 'gzip' } },
    ['completed', 200, LARGE.length],
  ],
  [
    'a stream of unknown length',
    { file: () => new VirtualFile(() => ['a', 'bc'], { name: 'a' }) },
    ['completed', 200, 3],
  ],
  [
    'a file that an interceptor swapped',
    { outer: [interceptDownloads(() => new DownloadResponse(plainFile('ab')))] },
    ['completed', 200, 2],
  ],
  ['a range', { headers: { range: 'bytes=0-1' } }, ['partial', 206, 2]],
  ['HEAD', { method: 'HEAD' }, ['skipped', 200, 0]],
  ['304', { headers: { 'if-none-match': '"v1"' } }, ['skipped', 304, 0]],
  ['412', { headers: { 'if-match': '"v0"' } }, ['skipped', 412, 0]],
  ['416', { headers: { range: 'bytes=99-' } }, ['skipped', 416, 0]],
  ['a denial before delivery', { outer: [downloads(), deny] }, ['skipped', 403, 0]],
  ['a denial after delivery', { outer: [deny], file: large }, ['skipped', 403, 0]],
  [
    'an error before delivery',
    { outer: [downloads(), afterwards((ctx) => ctx.throw(402))] },
    ['skipped', 402, 0],
  ],
  ['another body before delivery', { outer: [downloads(), replace] }, ['skipped', 200, 0]],
  ['another body after delivery', { outer: [replace], file: large }, ['skipped', 200, 0]],
  ['offloading', { outer: [OFFLOAD], file: onDisk }, ['offloaded', 200, 0]],
  ['offloading of HEAD', { outer: [OFFLOAD], file: onDisk, method: 'HEAD' }, ['skipped', 200, 0]],
  ['offloading that is taken back', { outer: [deny, OFFLOAD], file: onDisk }, ['skipped', 403, 0]],
  ['a redirect', { file: () => plainFile('', { url: async () => '/there' }) }, ['redirected', 302, 0]],
  ['a missing file', { file: () => new LocalFile('/no/such/file') }, ['failed', 404, 0]],
  [
    'a failing interceptor',
    { outer: [interceptDownloads(() => Promise.reject(new Error('boom')))] },
    ['failed', 500, 0],
  ],
  [
    'a failure after the first byte',
    { file: () => new VirtualFile(failing, { name: 'a' }) },
    ['failed', 200, 1000],
  ],
];

for (const [koa, Koa] of KOAS) {
  for (const [
    ending,
    { file = () => plainFile(), outer = [], method, headers },
    [result, status, bytesSent],
  ] of ENDINGS) {
    test(`${koa}: ${ending} ends once, as ${result}`, async (t) => {
      const finished = [];
      const app = await serveOn(
        Koa,
        t,
        ...outer,
        downloadView(file, { onFinish: (outcome) => finished.push(outcome) }),
      );
      await request(app.url, { method, headers });
      await until(() => finished.length > 0);
      await new Promise((resolve) => app.server.close(resolve));
      t.like(finished, [{ result, status, bytesSent }]);
      t.deepEqual([finished.length, app.outcomes], [1, finished]);
      t.true(finished[0].response instanceof DownloadResponse);
      t.is(finished[0].error instanceof Error, result === 'failed');
    });
  }

  test(`${koa}: a client that leaves midway is "aborted", and no error`, async (t) => {
    for (const outer of [[], [compress()]]) {
      const app = await serveOn(
        Koa,
        t,
        ...outer,
        downloadView(() => new VirtualFile(endless, { name: 'a.txt' })),
      );
      await abandon(app.url, { headers: { 'accept-encoding': 'gzip' } });
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'aborted', status: 200, error: undefined }]);
      t.true(app.outcomes[0].bytesSent > 0);
      t.deepEqual(app.errors, []);
    }
  });

  for (const moment of ['resolve', 'stat', 'open']) {
    test(`${koa}: a client that leaves during ${moment}() is "aborted", and nothing stays open`, async (t) => {
      const file = plainFile();
      const leave = (ctx) => (
        socket.resetAndDestroy(),
        new Promise((resolve) => ctx.req.socket.on('close', resolve))
      );
      const app = await serveOn(
        Koa,
        t,
        downloadView(async (ctx) => {
          if (moment === 'resolve') await leave(ctx);
          return { ...file, [moment]: (options) => leave(ctx).then(() => file[moment](options)) };
        }),
      );
      const socket = net.connect(app.port, '127.0.0.1');
      socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'aborted', bytesSent: 0 }]);
      t.is(file.opened.length, moment === 'open' ? 1 : 0);
      t.true(file.opened.every((stream) => stream.destroyed));
      t.deepEqual(app.errors, []);
    });
  }

  test(`${koa}: a client that hangs up at the last byte has completed`, async (t) => {
    const app = await serveOn(Koa, t, downloadView(large));
    for (let count = 1; count <= 10; count++) {
      const socket = net.connect(app.port, '127.0.0.1');
      socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      for await (const chunk of socket) if (chunk.subarray(-8).equals(LARGE.subarray(-8))) break;
      await until(() => app.outcomes.length === count);
    }
    t.deepEqual([...new Set(app.outcomes.map(({ result }) => result)), ...app.errors], ['completed']);
  });

  test(`${koa}: downloads that wait in a pipeline end too`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView(() => new VirtualFile(endless, { name: 'a' })),
    );
    const socket = net.connect(app.port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(3));
    await once(socket, 'data');
    socket.destroy();
    await until(() => app.outcomes.length === 3);
    t.deepEqual([...app.outcomes.map(({ result }) => result), ...app.errors], Array(3).fill('aborted'));
  });

  test(`${koa}: over HTTP/2, whole, abandoned and broken downloads are told apart`, async (t) => {
    const files = {
      '/whole': large,
      '/left': () => new VirtualFile(endless, { name: 'a' }),
      '/broken': () => new VirtualFile(failing, { name: 'a' }),
    };
    const { app, outcomes, errors } = await serveOn(
      Koa,
      t,
      downloadView((ctx) => files[ctx.path]()),
    );
    const session = await http2Session(t, app);
    const codes = [];
    for (const path in files) {
      const stream = session.request({ ':path': path }).on('error', () => {});
      stream.on('data', () => path === '/left' && stream.close(http2.constants.NGHTTP2_CANCEL));
      await new Promise((resolve) => stream.on('close', resolve));
      await until(() => outcomes.length > codes.length);
      codes.push(stream.rstCode);
    }
    t.deepEqual(
      outcomes.map(({ result }) => result),
      ['completed', 'aborted', 'failed'],
    );
    t.is(codes[2], http2.constants.NGHTTP2_INTERNAL_ERROR);
    t.is(errors.length, 1);
  });
}

test('of HEAD, a range and a GET, only the last is completed', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile()),
  );
  await app.head();
  await app.get('/', { range: 'bytes=0-1' });
  await app.get();
  await until(() => app.outcomes.length === 3);
  t.deepEqual(
    app.outcomes.map(({ result }) => result),
    ['skipped', 'partial', 'completed'],
  );
});

test('a listener that throws or rejects harms no download and no other listener', async (t) => {
  const onFinish = () => Promise.reject(new Error('rejected'));
  const { app, get, errors } = await serve(
    t,
    downloads({ onFinish }),
    downloadView(() => plainFile()),
  );
  app.prependListener('download', () => {
    throw 'not even an error';
  });
  const paths = [];
  app.on('download', (_outcome, ctx) => paths.push(ctx.path));
  t.is((await get('/a')).text, '0123456789');
  await until(() => errors.length === 2);
  t.deepEqual(paths, ['/a']);
  t.deepEqual(errors.map((error) => error.cause ?? error.message).sort(), ['not even an error', 'rejected']);
});

test('a range that covers the whole file is completed', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile()),
  );
  for (const range of ['0-', '0-999', '-10', '1-']) await app.get('/', { range: `bytes=${range}` });
  await until(() => app.outcomes.length === 4);
  t.deepEqual(
    app.outcomes.map(({ result }) => result),
    ['completed', 'completed', 'completed', 'partial'],
  );
  t.like(app.outcomes[0], { status: 206, size: 10, ranges: [{ start: 0, end: 9 }] });
  t.true(app.outcomes[0].durationMs > 0);
});

test("an app's error listener that throws does not reach the event loop", async (t) => {
  const onFinish = () => Promise.reject(new Error('first'));
  const { app, get, errors } = await serve(
    t,
    downloadView(() => new VirtualFile(() => ['a'], { name: 'a', size: 2 }), { onFinish }),
  );
  app.on('error', () => {
    throw new Error('second');
  });
  t.false((await get()).complete);
  await until(() => errors.length === 2);
});

test("an interceptor's onFinish is called if the client left before there was a download", async (t) => {
  const finished = [];
  const onFinish = ({ result }) => finished.push(result);
  const view = downloadView(async (ctx) => {
    socket.resetAndDestroy();
    await new Promise((resolve) => ctx.req.socket.on('close', () => setImmediate(resolve)));
    return plainFile();
  });
  const app = await serve(
    t,
    interceptDownloads(({ file }) => new DownloadResponse(file, { onFinish })),
    view,
  );
  const socket = net.connect(app.port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await until(() => app.outcomes.length > 0);
  t.deepEqual([finished, app.outcomes.length], [['aborted'], 1]);
});
