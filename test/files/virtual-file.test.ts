import { Readable } from 'node:stream';
import test from 'ava';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { abandon, begin, until } from '../helpers/client.js';

const name = 'a.txt';

for (const [kind, make, length] of [
  ['text', () => 'héllo', '6'],
  ['bytes inside a larger buffer', () => new TextEncoder().encode('..héllo').subarray(2), '6'],
  ['a Blob', () => new Blob(['hé', 'llo']), '6'],
  ['a stream', () => Readable.from(['hé', '', 'llo'])],
  ['a web stream', () => new Blob(['héllo']).stream()],
  ['a function that gives a stream', () => async () => Readable.from(['héllo'])],
  ['a function that gives a list', () => () => ['hé', Buffer.from('llo')]],
  ['a function that gives text', () => () => 'héllo'],
]) {
  test(`sends ${kind}`, async (t) => {
    const app = await serve(
      t,
      downloadView(() => new VirtualFile(make(), { name })),
    );
    t.like(await app.get(), { status: 200, text: 'héllo', headers: { 'content-length': length } });
  });
}

test('text gets an ETag from its content, and a Blob brings its type', async (t) => {
  const stat = (content) => new VirtualFile(content, { name }).stat();
  t.is((await stat('a')).etag, (await stat('a')).etag);
  t.not((await stat('a')).etag, (await stat('b')).etag);
  t.is((await stat(new Blob([], { type: 'image/png' }))).contentType, 'image/png');
});

test('a generator is not run for HEAD or 304', async (t) => {
  let runs = 0;
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(() => [`run ${++runs}`], { name, etag: 'v1' })),
  );
  t.like(await app.head(), { status: 200, headers: { 'content-length': undefined } });
  t.is((await app.get('/', { 'if-none-match': '"v1"' })).status, 304);
  t.is((await app.get()).text, 'run 1');
});

test("a generator is pulled at the client's pace, and ended when the client leaves", async (t) => {
  const state = { made: 0, ended: false };
  async function* endless({ signal }) {
    state.signal = signal;
    try {
      for (; ; state.made++) yield Buffer.alloc(64 * 1024);
    } finally {
      state.ended = true;
    }
  }
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(endless, { name })),
  );
  const response = await begin(app.url);
  t.is(response.statusCode, 200);
  let [seen, still] = [-1, 0];
  await until(() => {
    still = seen === state.made ? still + 1 : 0;
    seen = state.made;
    return still === 20;
  });
  t.true(state.made < 1000);
  response.destroy();
  await until(() => state.ended);
  t.true(state.signal.aborted);
  t.deepEqual(app.errors, []);
});

test('a stream is destroyed if it is not sent, or not to its end', async (t) => {
  const streams = [];
  const app = await serve(
    t,
    downloadView(() => {
      streams.push(
        new Readable({
          read() {
            this.push(Buffer.alloc(1000));
          },
        }),
      );
      return new VirtualFile(streams.at(-1), { name });
    }),
  );
  await app.head();
  await abandon(app.url);
  await until(() => streams.every((stream) => stream.destroyed));
  t.deepEqual(
    streams.map((stream) => stream.readableDidRead),
    [false, true],
  );
});

test('a stream that is sent twice says what to do instead', async (t) => {
  const file = new VirtualFile(Readable.from(['once']), { name });
  const app = await serve(
    t,
    downloadView(() => file),
  );
  t.is((await app.get()).text, 'once');
  t.is((await app.get()).status, 500);
  t.regex(app.errors[0].message, /only once; give VirtualFile a function/);
});

test('a chunk that is neither text nor bytes is an error that says so', async (t) => {
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(() => [{ id: 1 }], { name })),
  );
  t.is((await app.get()).status, 500);
  t.regex(app.errors[0].cause.message, /strings or bytes, not as object/);
});
