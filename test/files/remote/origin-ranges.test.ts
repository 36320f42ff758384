// Origins that answer a range in an unusual way.
import { text } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, HttpFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { noise } from '../../helpers/files.js';
import { origin, sendBytes } from '../../helpers/origin.js';
import { testWith } from '../../helpers/programs.js';
import { useStore } from '../../helpers/s3.js';

const newBucket = useStore(test, 'rclone');
const CONTENT = noise(1_000_000);
const RANGE = { range: 'bytes=5-900000' };
const PART = CONTENT.subarray(5, 900_001);

async function relay(t, handler) {
  const source = await origin(t, handler);
  const view = downloadView(() => new HttpFile(source.url));
  return serve(t, view);
}

function rangeOf({ headers }) {
  const [, start = 0, end = CONTENT.length - 1] = /(\d+)-(\d+)/.exec(headers.range) ?? [];
  return { start: Number(start), end: Number(end) };
}

/** Sends at most 100 kB of a range. */
function capping(headersOf, isCapped = (request) => request.headers.range) {
  return (request, response) => {
    const { start, end } = rangeOf(request);
    const range = isCapped(request) ? `bytes=${start}-${Math.min(end, start + 99_999)}` : undefined;
    sendBytes({ headers: { range } }, response, CONTENT, headersOf(start));
  };
}

for (const [what, headers] of Object.entries({
  'a strong ETag': { etag: '"v1"' },
  'a weak ETag': { etag: 'W/"v1"' },
  'no ETag': {},
})) {
  test(`an origin with ${what} that sends only the start of a range gives all of it`, async (t) => {
    const handler = capping(() => headers);
    const { status, body } = await (await relay(t, handler)).get('/', RANGE);
    t.is(status, 206);
    t.true(body.equals(PART));
  });
}

test('the parts of a range are never of two versions', async (t) => {
  const handler = capping((start) => ({ etag: start < 100_000 ? '"v1"' : '"v2"' }));
  const { status, complete } = await (await relay(t, handler)).get('/', RANGE);
  t.deepEqual([status, complete], [206, false]);
});

test('a part in answer to a plain GET is continued, or is 502 if it names no version', async (t) => {
  const isGet = ({ method }) => method === 'GET';
  const versioned = capping(() => ({ etag: '"v1"' }), isGet);
  t.true((await (await relay(t, versioned)).get()).body.equals(CONTENT));
  const unversioned = capping(() => ({}), isGet);
  t.is((await (await relay(t, unversioned)).get()).status, 502);
});

test('bytes beyond the Content-Range of a part are not taken for the file', async (t) => {
  const app = await relay(t, (request, response) => {
    if (request.headers.range !== 'bytes=0-19') return sendBytes(request, response, CONTENT);
    response.writeHead(206, { etag: '"v1"', 'content-range': 'bytes 0-9/1000000' });
    response.end(Buffer.concat([CONTENT.subarray(0, 10), Buffer.from('junk')]));
  });
  t.true((await app.get('/', { range: 'bytes=0-19' })).status >= 500);
});

for (const [what, isWhole, hasLength] of [
  ['the range', false, true],
  ['the range in chunks', false, false],
  ['the whole file', true, true],
]) {
  test(`an origin that refuses HEAD, and sends 200, Content-Range and ${what}, gives the right bytes`, async (t) => {
    const app = await relay(t, (request, response) => {
      if (request.method === 'HEAD') return response.writeHead(403).end();
      const { start, end } = rangeOf(request);
      const body = isWhole ? CONTENT : CONTENT.subarray(start, end + 1);
      if (request.headers.range) response.setHeader('content-range', `bytes ${start}-${end}/1000000`);
      if (hasLength) response.setHeader('content-length', body.length);
      response.writeHead(200, { etag: '"v1"' }).end(body);
    });
    t.is((await app.head()).headers['content-length'], '1000000');
    t.true((await app.get()).body.equals(CONTENT));
    t.true((await app.get('/', RANGE)).body.equals(PART));
  });
}

testWith('rclone')('rclone gives the right bytes, by a presigned URL and through the SDK', async (t) => {
  const { storage } = await newBucket(t);
  const object = storage.file(await storage.save('a.bin', CONTENT));
  for (const file of [new HttpFile(await object.url()), object]) {
    const view = downloadView(() => file, { serveMethod: 'serve' });
    const app = await serve(t, view);
    t.is((await app.head()).headers['content-length'], '1000000');
    t.true((await app.get()).body.equals(CONTENT));
    t.true((await app.get('/', RANGE)).body.equals(PART));
  }
});

/** Reads past the end of a file whose origin never tells its size. The file is `later` after the first range. */
async function readPastTheEnd(t, later) {
  let content = '0123456789';
  const { url } = await origin(t, (request, response) => {
    response.setHeader('etag', `"${content}"`);
    if (!request.headers.range) return response.end(content);
    const { start, end } = rangeOf(request);
    const part = content.slice(start, end + 1);
    content = later;
    if (!part) return response.writeHead(416).end();
    response.writeHead(206, { 'content-range': `bytes ${start}-${start + part.length - 1}/*` }).end(part);
  });
  return text(await new HttpFile(url).open({ range: { start: 5, end: 60 } }));
}

test('a range ends with a file whose size the origin does not tell', async (t) => {
  t.is(await readPastTheEnd(t, '0123456789'), '56789');
});

test('the end of another version is not taken for the end of the file', async (t) => {
  await t.throwsAsync(readPastTheEnd(t, 'abcdefghij'), { code: 'FILE_CHANGED' });
});
