// Content that could end early without an error, or never end.
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { Minipass } from 'minipass';
import { downloadView, MemoryStorage, saveUpload, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { begin, finish } from '../helpers/client.js';
import { hashOf, noise } from '../helpers/files.js';

const CONTENT = noise(300_000);
const maxBytes = CONTENT.length;
const virtual = (content) => new VirtualFile(content, { name: 'a.bin' });

const GENERATORS = {
  async *'an async generator'() {
    yield 'rows';
  },
  *'a generator'() {
    yield 'rows';
  },
};

test('an async generator is saved only once', async (t) => {
  const storage = new MemoryStorage();
  const rows = GENERATORS['an async generator']();
  await t.throwsAsync(storage.save('../a', rows), { code: 'INVALID_KEY' });
  await storage.save('a', rows);
  await t.throwsAsync(storage.save('a', rows, { overwrite: true }), { code: 'STREAM_SPENT' });
  await t.throwsAsync(saveUpload(storage, 'b', rows, { maxBytes }), { code: 'STREAM_SPENT' });
  t.is(await text(await storage.file('a').open()), 'rows');
});

for (const [kind, make] of Object.entries(GENERATORS)) {
  test(`${kind} is sent only once`, async (t) => {
    const rows = make();
    const app = await serve(
      t,
      downloadView(() => virtual(() => rows)),
    );
    t.is((await app.get()).text, 'rows');
    t.is((await app.get()).status, 500);
    t.like(app.errors, [{ code: 'STREAM_SPENT' }]);
  });
}

/** As ssri's stream does, it reports a wrong checksum just before its end. */
class Verifying extends Minipass {
  emit(event, ...rest) {
    if (event === 'end') super.emit('error', new Error('Wrong checksum'));
    return super.emit(event, ...rest);
  }
}

test('a minipass stream that emits an error and then ends is not saved', async (t) => {
  const storage = new MemoryStorage();
  await t.throwsAsync(storage.save('a', new Verifying().end(CONTENT)), { message: 'Wrong checksum' });
  await t.throwsAsync(storage.file('a').stat(), { code: 'FILE_NOT_FOUND' });
});

test('a minipass stream that emits an error and then ends is not sent as complete', async (t) => {
  const app = await serve(
    t,
    downloadView(() => virtual(() => new Verifying().end(CONTENT))),
  );
  const response = await begin(app.url);
  const { complete } = await finish(response);
  t.false(complete && response.statusCode === 200);
});

test('a stream with a leftover readable listener is saved and sent', async (t) => {
  const make = () =>
    Readable.from([CONTENT.subarray(0, 9), CONTENT.subarray(9)])
      .pipe(new PassThrough())
      .on('readable', () => {});
  t.like(await saveUpload(new MemoryStorage(), 'a', make(), { maxBytes }), { etag: hashOf(CONTENT) });
  t.true(CONTENT.equals(await buffer(await virtual(make).open())));
});

test('a request with a leftover readable listener is saved', async (t) => {
  const app = await serve(t, async (ctx) => {
    await new Promise((resolve) => ctx.req.on('readable', resolve));
    ctx.body = (await saveUpload(new MemoryStorage(), 'a', ctx.req, { maxBytes })).etag;
  });
  for (const body of [CONTENT, Buffer.alloc(0)]) t.is((await app.post('/', {}, body)).text, hashOf(body));
});

test('a stream whose readable listener has taken bytes is refused', async (t) => {
  const stream = new PassThrough().on('readable', () => stream.read());
  stream.write('gone');
  await setImmediate();
  const saving = new MemoryStorage().save('a', stream);
  stream.end('rest');
  await t.throwsAsync(saving, { code: 'STREAM_SPENT' });
});
