// What an app gets from stat() and open() when it calls them itself, or puts its own code around them.
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, HttpFile, LocalFile, MemoryStorage, VirtualFile, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';

const DIGITS = Buffer.from('0123456789');
const name = 'a.txt';
const urlOf = async (t, headers) => (await origin(t, (req, res) => sendBytes(req, res, DIGITS, headers))).url;

const SOURCES = {
  disk: async (t) => new LocalFile(join(await folder(t, { a: DIGITS }), 'a')),
  bytes: () => new VirtualFile(DIGITS, { name }),
  blob: () => new VirtualFile(new Blob([DIGITS]), { name }),
  generated: () => new VirtualFile(() => Readable.from([DIGITS]), { name, size: 10 }),
  async memory() {
    const storage = new MemoryStorage();
    return storage.file(await storage.save(name, DIGITS));
  },
  archive: () => new ZipFile([new VirtualFile(DIGITS, { name })]),
  origin: async (t) => new HttpFile(await urlOf(t)),
  'origin without an ETag': async (t) => new HttpFile(await urlOf(t, {})),
  'origin of a known size': async (t) => new HttpFile(await urlOf(t), { size: 10 }),
};

for (const [kind, make] of Object.entries(SOURCES)) {
  test(`${kind}: a range past the end gives the bytes that exist`, async (t) => {
    const file = await make(t);
    const whole = await buffer(await file.open());
    for (const info of [undefined, await file.stat(), { ...(await file.stat()) }]) {
      for (const start of [0, 4, whole.length, 4000]) {
        const stream = await file.open({ info, range: { start, end: 4099 } });
        t.deepEqual(await buffer(stream), whole.subarray(start));
      }
    }
  });

  test(`${kind}: a stat() that spreads the original may give its own ETag`, async (t) => {
    const [overridden, inner] = [await make(t), await make(t)];
    const stat = overridden.stat.bind(overridden);
    overridden.stat = async () => ({ ...(await stat()), etag: 'mine' });
    const wrapper = {
      name,
      stat: async (options) => ({ ...(await inner.stat(options)), etag: 'mine' }),
      open: (options) => inner.open(options),
    };
    for (const file of [overridden, wrapper]) {
      const body = await buffer(await file.open());
      const app = await serve(
        t,
        downloadView(() => file),
      );
      t.like(await app.get(), { status: 200, body, headers: { etag: '"mine"' } });
    }
  });
}

test('a subclass with its own ETag still notices that its file was replaced', async (t) => {
  class Tagged extends HttpFile {
    async stat() {
      return { ...(await super.stat()), etag: 'mine' };
    }
  }
  const headers = { etag: '"v1"' };
  const file = new Tagged(await urlOf(t, headers));
  const info = await file.stat();
  t.is(await text(await file.open({ info })), '0123456789');
  headers.etag = '"v2"';
  await t.throwsAsync(file.open({ info }), { code: 'FILE_CHANGED' });
});

for (const sent of ['01234', '0123456789ab']) {
  test(`open() fails if a source gives ${sent.length} of 10 bytes`, async (t) => {
    const { url } = await origin(t, (request, response) => {
      response.writeHead(200, request.method === 'HEAD' ? { 'content-length': 10 } : {}).end(sent);
    });
    const remote = new HttpFile(url);
    for (const [file, info] of [
      [remote, await remote.stat()],
      [remote, { size: 10 }],
      [new HttpFile(url, { size: 10 })],
      [new VirtualFile(Readable.from([sent]), { name, size: 10 })],
    ]) {
      await t.throwsAsync(text(await file.open({ info })), { code: 'WRONG_LENGTH' });
    }
  });
}
