import test from 'ava';
import { downloadView } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { request } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

const SAME = 'Mon, 06 May 2024 07:08:09 GMT';
const EARLIER = 'Mon, 06 May 2024 07:08:08 GMT';

const CASES = [
  ['GET', { 'if-none-match': '"v1"' }, 304],
  ['GET', { 'if-none-match': '"a,b", W/"v1"' }, 304],
  ['GET', { 'if-none-match': '*' }, 304],
  ['GET', { 'if-none-match': '"v1"', 'cache-control': 'no-cache' }, 304],
  ['GET', { 'if-none-match': '"v0"' }, 200],
  ['HEAD', { 'if-none-match': '"v1"' }, 304],
  ['POST', { 'if-none-match': '"v1"' }, 412],
  ['GET', { 'if-modified-since': SAME }, 304],
  ['GET', { 'if-modified-since': 'Monday, 06-May-24 07:08:09 GMT' }, 304],
  ['GET', { 'if-modified-since': 'Mon May  6 07:08:09 2024' }, 304],
  ['GET', { 'if-modified-since': EARLIER }, 200],
  ['GET', { 'if-modified-since': 'the year 2099' }, 200],
  ['GET', { 'if-modified-since': SAME, 'if-none-match': '"v0"' }, 200],
  ['POST', { 'if-modified-since': SAME }, 200],
  ['GET', { 'if-match': '"v0", "v1"' }, 200],
  ['GET', { 'if-match': '*' }, 200],
  ['GET', { 'if-match': 'W/"v1"' }, 412],
  ['GET', { 'if-match': '"v0"', 'if-none-match': '"v1"' }, 412],
  ['GET', { 'if-match': '"v1"', 'if-unmodified-since': EARLIER }, 200],
  ['GET', { 'if-unmodified-since': SAME }, 200],
  ['GET', { 'if-unmodified-since': EARLIER }, 412],
  ['GET', { range: 'bytes=2-4' }, 206],
  ['GET', { range: 'bytes=2-4', 'if-range': '"v1"' }, 206],
  ['GET', { range: 'bytes=2-4', 'if-range': SAME }, 206],
  ['GET', { range: 'bytes=2-4', 'if-match': '"v1"', 'if-unmodified-since': SAME }, 206],
  ['GET', { range: 'bytes=2-4', 'if-range': '"v0"' }, 200],
  ['GET', { range: 'bytes=2-4', 'if-range': 'W/"v1"' }, 200],
  ['GET', { range: 'bytes=2-4', 'if-range': EARLIER }, 200],
  ['GET', { range: 'bytes=2-4', 'if-none-match': '"v1"' }, 304],
  ['GET', { range: 'bytes=4-2' }, 200],
  ['GET', { range: 'bytes=0-9,0-9' }, 200],
  ['GET', { range: 'bytes=50-' }, 416],
  ['GET', { range: 'bytes=50-', 'if-range': '"v0"' }, 200],
  ['POST', { range: 'bytes=2-4' }, 200],
  ['HEAD', { range: 'bytes=2-4' }, 200],
];

for (const [koa, Koa] of KOAS) {
  for (const [method, headers, status] of CASES) {
    test(`${koa}: ${method} with ${JSON.stringify(headers)} is ${status}`, async (t) => {
      const file = plainFile();
      const app = await serveOn(
        Koa,
        t,
        downloadView(() => file),
      );
      const response = await request(app.url, { method, headers });
      const content = method === 'HEAD' ? undefined : { 200: '0123456789', 206: '234' }[status];
      t.like(response, { status, complete: true });
      t.is(file.opened.length, content ? 1 : 0, 'opened only if bytes are due');
      if (content) t.is(response.text, content);
      t.deepEqual(app.errors, []);
    });
  }

  test(`${koa}: HEAD has the headers of GET`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView(() => plainFile()),
    );
    const [get, head] = [await app.get(), await app.head()];
    t.deepEqual({ ...head.headers, date: '' }, { ...get.headers, date: '' });
    t.like(head.headers, { 'content-length': '10', 'accept-ranges': 'bytes', 'last-modified': SAME });
  });

  test(`${koa}: 304 keeps the ETag, and 412 and 416 are no download`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView(() => plainFile(noise(100)), { cacheControl: 'max-age=99' }),
    );
    const fresh = await app.get('/', { 'if-none-match': '"v1"' });
    t.like(fresh.headers, { etag: '"v1"', 'cache-control': 'max-age=99', 'content-length': undefined });
    const none = { 'content-disposition': undefined, 'cache-control': undefined };
    t.like((await app.get('/', { 'if-match': '"v0"' })).headers, none);
    const beyond = await app.get('/', { range: 'bytes=9999999-' });
    t.like(beyond, { status: 416, headers: { ...none, 'content-range': 'bytes */100' } });
  });
}
