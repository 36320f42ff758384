// HttpFile against what real origins do: dropped connections, redirects, file names and long URLs.
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { upstreamFailed } from '../../../lib/files/remote/origin-request.js';
import { ResumingReader } from '../../../lib/files/remote/resuming-reader.js';
import { downloadView, HttpFile, xAccelRedirect, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { savedName } from '../../helpers/client.js';
import { noise } from '../../helpers/files.js';
import { origin, sendBytes } from '../../helpers/origin.js';

const CONTENT = noise(1_000_000);

async function relay(t, handler, options) {
  const source = await origin(t, handler);
  return {
    source,
    app: await serve(
      t,
      downloadView((ctx) => new HttpFile(source.url + ctx.path, options)),
    ),
  };
}

/** Drops each GET after `step` bytes. `headersOf` is given the number of the GET. */
function dropping(step, headersOf) {
  let count = 0;
  return (request, response) => {
    if (request.method === 'GET') {
      const end = response.end.bind(response);
      response.end = (part) =>
        part.length > step ? response.write(part.subarray(0, step), () => response.socket.end()) : end(part);
      count++;
    }
    sendBytes(request, response, CONTENT, headersOf(Math.max(count, 1)));
  };
}

for (const [what, step, headersOf, complete, gets] of [
  ['a strong ETag', 300_000, () => ({ etag: '"v1"' }), true, 4],
  ['an old date', 300_000, () => ({ 'last-modified': 'Mon, 06 May 2024 07:08:09 GMT' }), true, 4],
  ['a weak ETag', 300_000, () => ({ etag: 'W/"v1"' }), false, 1],
  ['a new version', 300_000, (count) => ({ etag: `"v${count}"` }), false, 2],
  ['progress between many drops', 50_000, () => ({ etag: '"v1"' }), true, 20],
]) {
  test(`a dropped connection with ${what} ${complete ? 'continues' : 'fails'}`, async (t) => {
    const { app, source } = await relay(t, dropping(step, headersOf));
    const response = await app.get();
    t.deepEqual([response.complete, response.body.equals(CONTENT)], [complete, complete]);
    t.is(source.requests.filter(({ method }) => method === 'GET').length, gets);
  });
}

test('five reconnections in a row that bring nothing end the download', async (t) => {
  const first = dropping(300_000, () => ({ etag: '"v1"' }));
  const later = dropping(0, () => ({ etag: '"v1"' }));
  const { app, source } = await relay(t, (request, response) =>
    (request.headers.range ? later : first)(request, response),
  );
  t.false((await app.get()).complete);
  t.is(source.requests.filter(({ headers }) => headers.range).length, 5);
});

for (const [theirs, ours] of [
  ['UTF-8', undefined],
  ['binary', undefined],
  ['7bit', undefined],
  ['Identity', undefined],
  ['aws-chunked,GZIP', 'gzip'],
  ['gzip, utf-8, br', 'gzip, br'],
]) {
  test(`the origin's Content-Encoding ${theirs} is ${ours ?? 'dropped'}`, async (t) => {
    const { app } = await relay(t, (request, response) =>
      sendBytes(request, response, HELLO, { 'content-encoding': theirs }),
    );
    t.like(await app.get(), { text: 'hello', headers: { 'content-encoding': ours } });
  });
}

test('a range continues too', async (t) => {
  const { app } = await relay(
    t,
    dropping(300_000, () => ({ etag: '"v1"' })),
  );
  t.true((await app.get('/', { range: 'bytes=5-900000' })).body.equals(CONTENT.subarray(5, 900_001)));
});

test('requests have a User-Agent, which the app may replace', async (t) => {
  for (const [headers, expected] of [
    [undefined, 'koa-downloadview'],
    [{ 'User-Agent': 'mine' }, 'mine'],
  ]) {
    const { app, source } = await relay(t, (request, response) => sendBytes(request, response, CONTENT), {
      headers,
    });
    t.is((await app.get()).status, 200);
    t.deepEqual(
      source.requests.map((request) => request.headers['user-agent']),
      [expected, expected],
    );
  }
});

test('raw UTF-8 in a Location is encoded once', async (t) => {
  const location = Buffer.from('/報告 é%20.pdf?q=é').toString('latin1');
  const { app, source } = await relay(t, (request, response) =>
    request.url === '/' ? response.writeHead(302, { location }).end() : sendBytes(request, response, CONTENT),
  );
  t.is((await app.get()).status, 200);
  t.is(source.requests.at(-1).url, '/%E5%A0%B1%E5%91%8A%20%C3%A9%20.pdf?q=%C3%A9');
});

for (const [path, disposition, options, name, type] of [
  ['/files/1234', 'attachment; filename="Report.pdf"', {}, 'Report.pdf', 'application/pdf'],
  ['/', "inline; filename*=UTF-8''%E5%A0%B1.png", {}, '報.png', 'image/png'],
  ['/1', "attachment; filename*=UTF-8'en'caf%C3%A9.png", {}, 'café.png', 'image/png'],
  ['/1', "attachment; filename*=iso-8859-1''caf%E9.png", {}, 'café.png', 'image/png'],
  ['/1', "attachment; filename*=unknown''%C1.gif; filename=a.png", {}, 'a.png', 'image/png'],
  ['/1', "attachment; filename*=gbk''%D6%D0%81A.png", {}, '中丄.png', 'image/png'],
  ['/1', "attachment; filename*=windows-1252''%80.png", {}, '€.png', 'image/png'],
  ['/1', 'attachment; filename = Annual report.pdf ; size=9', {}, 'Annual report.pdf', 'application/pdf'],
  ['/1', 'FILENAME="a.png"', {}, 'a.png', 'image/png'],
  ['/1', `inline; title="; filename*=UTF-8''b.gif"; filename=a.png`, {}, 'a.png', 'image/png'],
  ['/v1.2', 'attachment; filename=../../a.gif', {}, 'a.gif', 'image/gif'],
  ['/1', 'attachment; filename="page.html"', {}, 'page.html', 'binary/octet-stream'],
  ['/dl.php?id=1', 'attachment; filename="report.pdf"', {}, 'report.pdf', 'application/pdf'],
  ['/GetFile.ASPX', 'attachment; filename="report.pdf"', {}, 'report.pdf', 'application/pdf'],
  ['/cgi-bin/get.cgi', 'attachment; filename="report.pdf"', {}, 'report.pdf', 'application/pdf'],
  ['/dl.php', 'attachment; filename="report.pdf"', { name: 'mine.gif' }, 'mine.gif', 'image/gif'],
  ['/a.png', 'attachment; filename="Report.pdf"', {}, 'a.png', 'image/png'],
  ['/1', 'attachment; filename="Report.pdf"', { name: 'mine.gif' }, 'mine.gif', 'image/gif'],
]) {
  test(`${path} with ${disposition} and ${JSON.stringify(options)} is saved as ${name}`, async (t) => {
    const theirs = { 'content-type': 'binary/octet-stream', 'content-disposition': disposition };
    const { app, source } = await relay(
      t,
      (request, response) => sendBytes(request, response, noise(9), theirs),
      options,
    );
    const { headers } = await app.get(path);
    t.deepEqual([savedName(headers['content-disposition']), headers['content-type']], [name, type]);
    t.true(
      (await buffer(await new ZipFile([new HttpFile(source.url + path, options)]).open())).includes(name),
    );
  });
}

const HELLO = Buffer.from('hello');

test('five redirects of an origin are followed, and a sixth is 502', async (t) => {
  const source = await origin(t, (request, response) => {
    const left = Number(request.url.slice(1));
    if (left === 0) sendBytes(request, response, HELLO);
    else response.writeHead(302, { location: `/${left - 1}` }).end();
  });
  const app = await serve(
    t,
    downloadView((ctx) => new HttpFile(source.url + ctx.path)),
  );
  t.like(await app.get('/5'), { status: 200, text: 'hello' });
  t.is((await app.get('/6')).status, 502);
});

test('the count of reconnections starts again after any progress', async (t) => {
  const chunk = Buffer.alloc(1);
  function dropsAfterOneChunk() {
    const chunks = [chunk];
    return { read: async () => chunks.pop() ?? Promise.reject(upstreamFailed('failed')), close() {} };
  }
  const range = { start: 0, end: 10 * chunk.length - 1 };
  const reader = new ResumingReader(dropsAfterOneChunk(), range, async () => dropsAfterOneChunk(), undefined);
  t.teardown(() => reader.close());
  for (let count = 0; count < 10; count++) t.is((await reader.read()).length, chunk.length);
});

test('a remote target of more than 8,192 characters is not offloaded', async (t) => {
  const source = await origin(t, (request, response) => sendBytes(request, response, HELLO));
  const urlFor = (length) => `${source.url}/a?`.padEnd(length - '/_remote?'.length, 'x');
  const app = await serve(
    t,
    xAccelRedirect({ remote: { origins: [source.url] } }),
    downloadView((ctx) => new HttpFile(urlFor(Number(ctx.querystring)))),
  );
  t.is((await app.get('/?8192')).headers['x-accel-redirect'].length, 8192);
  t.like(await app.get('/?8193'), { text: 'hello', headers: { 'x-accel-redirect': undefined } });
});

test('a 200 with a Content-Range that may or may not describe its body gives the right bytes', async (t) => {
  const content = noise(100_000);
  const source = await origin(t, ({ method, headers }, response) => {
    const asked = headers.range?.slice('bytes='.length);
    if (method === 'HEAD' || !asked) response.setHeader('content-length', content.length);
    response.setHeader('content-range', asked ? `bytes ${asked}/100000` : 'bytes 0-99999/*');
    if (method === 'GET') response.write(content);
    response.end();
  });
  const app = await serve(
    t,
    downloadView(() => new HttpFile(source.url, { size: content.length })),
  );
  t.true((await app.get()).body.equals(content));
  t.true((await app.get('/', { range: 'bytes=1000-' })).body.equals(content.subarray(1000)));
});
