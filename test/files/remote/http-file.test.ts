import { gzipSync } from 'node:zlib';
import test from 'ava';
import { downloadView, HttpFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { abandon, begin, finish, until } from '../../helpers/client.js';
import { noise } from '../../helpers/files.js';
import { origin, sendBytes } from '../../helpers/origin.js';
import { freePort } from '../../helpers/programs.js';

const HELLO = Buffer.from('hello');

async function relay(t, handler, options, path = '/secret/a%20b.txt?token=1') {
  const source = await origin(t, handler);
  return {
    source,
    app: await serve(
      t,
      downloadView(() => new HttpFile(source.url + path, options)),
    ),
  };
}

test("the client's credentials stay in, and the origin's cookies and address stay out", async (t) => {
  const theirs = {
    'set-cookie': 'origin=1',
    'content-type': 'text/x-own',
    'content-disposition': 'inline',
    'x-secret': '1',
  };
  const { app, source } = await relay(t, (request, response) => sendBytes(request, response, HELLO, theirs), {
    headers: { 'X-Key': 'ours' },
  });
  const response = await app.get('/', { authorization: 'Bearer client', cookie: 'client=1' });
  t.like(response, { status: 200, text: 'hello' });
  t.like(response.headers, {
    'content-type': 'text/x-own; charset=utf-8',
    'content-disposition': 'attachment; filename="a b.txt"',
  });
  t.notRegex(response.rawHeaders.join(), /origin=1|secret|127\.0\.0\.1/);
  t.is(source.requests.length, 2);
  for (const { headers } of source.requests) {
    t.like(headers, { 'x-key': 'ours', authorization: undefined, cookie: undefined });
  }
});

test('a range is passed on, and HEAD fetches no content', async (t) => {
  const { app, source } = await relay(t, (request, response) => sendBytes(request, response, HELLO));
  t.is((await app.get('/', { range: 'bytes=0-1' })).text, 'he');
  t.is((await app.head()).status, 200);
  t.deepEqual(
    source.requests.map(({ method, headers }) => headers.range ?? method),
    ['HEAD', 'bytes=0-1', 'HEAD'],
  );
});

test('with a known size there is one request', async (t) => {
  const { app, source } = await relay(t, (request, response) => sendBytes(request, response, HELLO), {
    size: 5,
    etag: 'hash',
  });
  t.like(await app.get(), { text: 'hello', headers: { etag: '"hash"' } });
  t.is(source.requests.length, 1);
});

for (const [theirs, ours] of [
  [404, 404],
  [410, 404],
  [401, 502],
  [403, 502],
  [500, 502],
  [204, 502],
  [302, 502],
]) {
  test(`the origin's ${theirs} is ${ours}, without its text`, async (t) => {
    const { app, source } = await relay(t, (_request, response) => response.writeHead(theirs).end('secret'));
    t.like(await app.get(), { status: ours, text: ours === 404 ? 'Not Found' : 'Bad Gateway' });
    await until(() => source.open === 0);
  });
}

test('an origin that is down is 502, and a silent one 504', async (t) => {
  const url = `http://127.0.0.1:${await freePort()}/`;
  t.is(
    (
      await (
        await serve(
          t,
          downloadView(() => new HttpFile(url)),
        )
      ).get()
    ).status,
    502,
  );
  const { app, source } = await relay(t, () => {}, { timeoutMs: 50 });
  t.is((await app.get()).status, 504);
  await until(() => source.open === 0);
});

for (const [how, refuse] of Object.entries({
  'with 403': (response) => response.writeHead(403).end(),
  'with 404': (response) => response.writeHead(404).end(),
  'with a length of 0': (response) => response.writeHead(200, { 'content-length': 0 }).end(),
  'by hanging up': (response) => response.destroy(),
})) {
  test(`copes with an origin that refuses HEAD ${how}`, async (t) => {
    const { app } = await relay(t, (request, response) =>
      request.method === 'HEAD' ? refuse(response) : sendBytes(request, response, HELLO),
    );
    t.like(await app.get(), { text: 'hello', headers: { 'content-length': '5' } });
  });
}

test('encoded bytes are relayed as they are, even if only GET admits to it', async (t) => {
  const zipped = gzipSync('hello');
  const { app } = await relay(t, (request, response) =>
    request.method === 'HEAD'
      ? sendBytes(request, response, HELLO)
      : sendBytes(request, response, zipped, { 'content-encoding': 'gzip' }),
  );
  t.like(await app.get(), { body: zipped, headers: { 'content-encoding': 'gzip' } });
});

test('content that differs on every request is sent without Content-Length or ETag', async (t) => {
  let count = 0;
  const { app } = await relay(t, (request, response) =>
    sendBytes(request, response, Buffer.alloc(++count, 'x'), { etag: `"${count}"` }),
  );
  t.like(await app.get(), {
    status: 200,
    text: 'xxxx',
    headers: { etag: undefined, 'content-length': undefined },
  });
});

test('ranges of one response are never of two versions', async (t) => {
  let count = 0;
  const { app } = await relay(
    t,
    (request, response) => sendBytes(request, response, HELLO, { etag: `"${++count}"` }),
    { size: 5 },
  );
  t.false((await app.get('/', { range: 'bytes=0-0,2-2' })).complete);
  t.is(count, 2);
});

test('another range than was asked for is 502', async (t) => {
  const { app } = await relay(
    t,
    (_request, response) => sendBytes({ headers: { range: 'bytes=3-4' } }, response, HELLO),
    { size: 5 },
  );
  t.is((await app.get('/', { range: 'bytes=0-1' })).status, 502);
});

test('headers follow a redirect within the origin, and not to another', async (t) => {
  const other = await origin(t, (request, response) => sendBytes(request, response, HELLO));
  const hop = (request, response) =>
    response.writeHead(302, { location: request.url === '/1' ? '/2' : other.url }).end();
  const { app, source } = await relay(t, hop, { headers: { Authorization: 'ours' } }, '/1');
  t.is((await app.get()).text, 'hello');
  t.is(source.requests.length, 4);
  t.true(source.requests.every(({ headers }) => headers.authorization === 'ours'));
  t.deepEqual(
    other.requests.map(({ headers }) => headers.authorization),
    [undefined, undefined],
  );
});

test('a redirect in a circle, or to a file, is 502', async (t) => {
  for (const location of ['/again', 'file:///etc/hostname']) {
    const { app } = await relay(t, (_request, response) => response.writeHead(302, { location }).end());
    t.is((await app.get()).status, 502);
  }
});

const dribble = (then) => (request, response) => {
  response.writeHead(200, { 'content-length': 100_000 });
  if (request.method === 'HEAD') response.end();
  else response.write(noise(1000), () => then(response));
};

test('a client that leaves closes the socket to the origin', async (t) => {
  const { app, source } = await relay(
    t,
    dribble(() => {}),
  );
  await abandon(app.url);
  await until(() => source.open === 0 && app.outcomes.length > 0);
  t.like(app.outcomes, [{ result: 'aborted', status: 200 }]);
  t.deepEqual(app.errors, []);
});

test.serial(
  'an origin that stalls or dies after its first byte aborts the download, with one report',
  async (t) => {
    for (const [code, options, act] of [
      ['UPSTREAM_TIMEOUT', { timeoutMs: 1000 }, () => {}],
      ['UPSTREAM_FAILED', {}, (held) => held.destroy()],
    ]) {
      let held;
      const { app, source } = await relay(
        t,
        dribble((response) => (held = response)),
        options,
      );
      const response = await begin(app.url);
      act(held);
      t.false((await finish(response)).complete);
      await until(() => source.open === 0);
      t.deepEqual(
        app.errors.map((error) => error.code),
        [code],
      );
    }
  },
);
