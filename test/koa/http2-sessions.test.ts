// Node refuses a session's requests once its unsent writes, cancelled ones included, exceed `maxSessionMemory`.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, HttpFile, LocalFile, MemoryStorage, VirtualFile, ZipFile } from '../../lib/index.js';
import { beforehand, KOAS } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { mockS3 } from '../helpers/s3-mock.js';

const PHOTO = noise(250_000);
const VIDEO = noise(1_000_000);

const onDisk = async (t, bytes) => new LocalFile('a', { root: await folder(t, { a: bytes }) });

const SOURCES = {
  'a file on disk': onDisk,
  'a Buffer': (_t, bytes) => new VirtualFile(bytes, { name: 'a' }),
  'a generator of one chunk': (_t, bytes) => new VirtualFile(() => [bytes], { name: 'a' }),
  'a custom source': (_t, bytes) => plainFile(bytes, { open: () => Readable.from([bytes]) }),
  'a MemoryStorage': async (_t, bytes) => {
    const storage = new MemoryStorage();
    await storage.save('a', bytes);
    return storage.file('a');
  },
  'an origin': async (t, bytes) => {
    const { url } = await origin(t, (request, response) => sendBytes(request, response, bytes));
    return new HttpFile(`${url}/a`);
  },
  S3: async (t, bytes) => {
    const { storage, objects } = await mockS3(t, { config: { maxSockets: 100 } });
    objects.set('a', bytes);
    return storage.file('a');
  },
  'an archive': async (t, bytes) => new ZipFile([await onDisk(t, bytes)]),
};

/** Nothing is lent to a response that a monitoring agent has wrapped, so its bytes take another way. */
const wrapWrite = beforehand(({ res }) => {
  const write = res.write.bind(res);
  res.write = (...args) => write(...args);
});

/** Gives a client. Like a browser, it opens a new session only after a graceful GOAWAY. */
async function serveFile(t, Koa, file, initialWindowSize, ...outer) {
  const app = new Koa();
  app.silent = true;
  for (const one of [...outer, downloadView(() => file, { serveMethod: 'serve' })]) app.use(one);
  const server = http2.createServer(app.callback());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const sessions = [];
  t.teardown(() => {
    for (const session of sessions) session.destroy();
    server.close();
  });

  /** Resolves when the first bytes have come, and reads none of them. */
  async function begin() {
    if (sessions.at(-1)?.closed ?? true) {
      const url = `http://127.0.0.1:${server.address().port}`;
      sessions.push(http2.connect(url, { settings: { initialWindowSize } }));
    }
    const abort = new AbortController();
    const stream = sessions.at(-1).request({ ':path': '/' }, { signal: abort.signal });
    try {
      await once(stream, 'readable');
    } catch (error) {
      // A request that crosses the GOAWAY has not been looked at, and clients repeat it (RFC 9113, 8.7).
      if (sessions.at(-1).closed && stream.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM) return begin();
      throw error;
    }
    stream.on('error', () => {});
    // After two round trips the window is full, and the server is left with a write that it cannot send.
    async function cancel() {
      for (let trip = 0; trip < 2; trip++) await new Promise((resolve) => stream.session.ping(resolve));
      abort.abort();
    }
    return { stream, cancel };
  }
  return { begin, sessions };
}

const times = (count, act) => Promise.all(Array.from({ length: count }, act));

async function loadsGallery(t, Koa, file, ...outer) {
  const expected = await buffer(await file.open());
  const { begin, sessions } = await serveFile(t, Koa, file, 65_535, ...outer);
  const downloads = [...(await times(60, begin)), ...(await times(30, begin))];
  const bodies = await Promise.all(downloads.map(({ stream }) => buffer(stream)));
  t.is(bodies.filter((body) => body.equals(expected)).length, 90);
  t.is(sessions.length, 1);
}

for (const [name, make] of Object.entries(SOURCES)) {
  test.serial(`a session gets 60 files and then 30 more from ${name}`, async (t) => {
    await loadsGallery(t, KOAS.at(-1)[1], await make(t, PHOTO));
  });
}

for (const [koa, Koa] of KOAS) {
  test.serial(`${koa}: a session gets 60 files and then 30 more through a wrapped res.write`, async (t) => {
    await loadsGallery(t, Koa, await SOURCES['a custom source'](t, PHOTO), wrapWrite);
  });

  for (const [name, bytes, cancels, ...outer] of [
    ['a file on disk', PHOTO, 60],
    ['a file on disk', VIDEO, 250],
    ['a Buffer', VIDEO, 250],
    ['a custom source', VIDEO, 250, wrapWrite],
  ]) {
    test.serial(`${koa}: nothing is refused after ${cancels} cancelled downloads of ${name}`, async (t) => {
      // With so small a window, each cancel leaves most of a write unsent.
      const { begin } = await serveFile(t, Koa, await SOURCES[name](t, bytes), 4096, ...outer);
      const paused = await begin();
      for (let count = 0; count < cancels; count++) await (await begin()).cancel();
      t.true((await buffer((await begin()).stream)).equals(bytes));
      t.true((await buffer(paused.stream)).equals(bytes), 'a download from before the GOAWAY goes on');
    });
  }
}

// Node's client loses unread bytes if the server closes the session. That shows only with a server in another process.
test.serial('a download that is read slowly survives the end of its session', async (t) => {
  const root = await folder(t, { large: Buffer.alloc(20_000_000), slow: VIDEO });
  const server = fork(new URL('../helpers/http2-app.ts', import.meta.url), [root], {
    execArgv: ['--import=tsx'],
  });
  t.teardown(() => server.kill());
  const [{ port, ca }] = await once(server, 'message');
  const settings = { initialWindowSize: 6_000_000 };
  const session = http2.connect(`https://127.0.0.1:${port}`, { ca, settings, maxSessionMemory: 1000 });
  t.teardown(() => session.destroy());
  await once(session, 'connect');
  session.setLocalWindowSize(15_000_000);
  const begin = (path) => session.request({ ':path': path }).on('error', () => {});
  async function cancel() {
    const stream = begin('/large');
    await once(stream, 'response');
    stream.close(http2.constants.NGHTTP2_CANCEL);
  }

  for (let count = 0; count < 47; count++) await cancel();
  const slow = begin('/slow');
  await cancel();
  let received = 0;
  const write = (chunk, _encoding, done) => ((received += chunk.length), setTimeout(done, 15));
  slow.pipe(new Writable({ write }));
  await t.notThrowsAsync(until(() => received === VIDEO.length));
});
