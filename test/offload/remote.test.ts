import { once } from 'node:events';
import ava from 'ava';
import { downloadView, HttpFile, xAccelRedirect } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { begin, partsOf, savedName } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { front } from '../helpers/front.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { testWith } from '../helpers/programs.js';
import { useSwift } from '../helpers/s3.js';

const test = testWith('nginx');
const newBucket = useSwift(ava);
const CONTENT = noise(300_000);
const plain = (request, response) => sendBytes(request, response, CONTENT);

async function relaying(t, allowed, file, accel = {}, options = {}) {
  const app = await serve(
    t,
    xAccelRedirect({ remote: { origins: [allowed] }, ...accel }),
    downloadView(file, options),
  );
  return { app, nginx: await front(t, 'nginx', app, { remoteOrigins: [allowed] }) };
}

testWith('nginx', 'python3-swift')(
  'an S3 object with an awkward key comes from Swift, and Node reads none of it',
  async (t) => {
    const { storage, endpoint, bucket, sent } = await newBucket(t);
    const key = await storage.save('dossier/a b+c 100% é %20?.bin', CONTENT);
    const { nginx } = await relaying(
      t,
      endpoint,
      (ctx) => storage.file(ctx.path === '/' ? key : 'none'),
      {},
      { filename: 'résumé.pdf' },
    );
    const credentials = { authorization: 'Bearer client', cookie: 'a=1' };

    const { status, body, headers, rawHeaders } = await nginx.get('/', credentials);
    t.true(status === 200 && body.equals(CONTENT));
    t.like(headers, {
      'content-type': 'application/pdf',
      'cache-control': 'private, no-cache',
      'x-content-type-options': 'nosniff',
      'accept-ranges': 'bytes',
    });
    t.is(savedName(headers['content-disposition']), 'résumé.pdf');
    t.notRegex(rawHeaders.join(), new RegExp(`${bucket}|127\\.0\\.0\\.1|signature|x-amz`, 'i'));

    for (const guard of [
      {},
      { 'if-range': headers.etag },
      { 'if-match': headers.etag, 'if-unmodified-since': headers['last-modified'] },
    ]) {
      const rest = await nginx.get('/', { range: 'bytes=1000-', ...guard });
      t.true(rest.status === 206 && rest.body.equals(CONTENT.subarray(1000)));
    }
    t.true((await nginx.post()).body.equals(CONTENT));
    t.like(await nginx.head(), { status: 200, headers: { 'content-length': '300000' } });
    t.is((await nginx.get('/', { 'if-none-match': headers.etag })).status, 304);
    t.is((await nginx.get('/', { range: 'bytes=9999999-' })).status, 416);
    t.is((await nginx.get('/none')).status, 404);
    t.false(sent.some(({ name }) => name === 'GetObject'));

    // What the store would get wrong is sent by the app, and is no redirect.
    t.is((await nginx.get('/', { range: 'bytes=1000-', 'if-range': '"old"' })).body.length, 300_000);
    t.is(partsOf(await nginx.get('/', { range: 'bytes=0-1,5-6' })).length, 2);
  },
);

test("the URL arrives intact, without the client's credentials, and the origin's headers stay out", async (t) => {
  const theirs = {
    'set-cookie': 'origin=1',
    'cache-control': 'public',
    'x-accel-redirect': '/other',
    etag: '"theirs"',
  };
  const source = await origin(t, (request, response) =>
    sendBytes({ headers: {} }, response, CONTENT, theirs),
  );
  const path = '/a%20b%2B+%2520//%c3%a9?sig=a%2Fb%3D&x=%26';
  const { nginx } = await relaying(
    t,
    source.url,
    () => new HttpFile(source.url + path),
    {},
    { etag: 'ours' },
  );
  const response = await nginx.get('/', {
    authorization: 'Bearer client',
    cookie: 'a=1',
    range: 'bytes=5-9',
    'if-range': '"ours"',
  });
  t.like(response, { status: 206, body: CONTENT.subarray(5, 10) });
  t.like(response.headers, { 'set-cookie': undefined, 'cache-control': 'private, no-cache', etag: '"ours"' });
  t.like(source.requests.at(-1), {
    url: path,
    headers: { authorization: undefined, cookie: undefined, 'accept-encoding': undefined },
  });
});

test("the origin's failures show neither their text nor their redirect", async (t) => {
  const source = await origin(t, (request, response) =>
    response.writeHead(Number(request.url.slice(1)), { location: '/secret' }).end('secret'),
  );
  const { nginx } = await relaying(t, source.url, (ctx) => new HttpFile(source.url + ctx.path, { size: 6 }));
  for (const [theirs, ours] of [
    [404, 404],
    [403, 502],
    [302, 502],
    [500, 502],
  ]) {
    const { status, text, rawHeaders, headers } = await nginx.get(`/${theirs}`);
    t.is(status, ours);
    t.notRegex(text + rawHeaders.join(), /secret/);
    t.regex(headers['cache-control'], /no-store/);
  }
});

test('nginx fetches from no other origin, whoever asks', async (t) => {
  const [allowed, other] = [await origin(t, plain), await origin(t, plain)];
  const app = await serve(t, (ctx) => {
    ctx.set('X-Accel-Redirect', ctx.get('target'));
    ctx.body = '';
  });
  const nginx = await front(t, 'nginx', app, { remoteOrigins: [allowed.url] });
  for (const location of ['/_remote', '/_remote/buffered', '/_remote/unbuffered']) {
    t.is((await nginx.get(`${location}?${allowed.url}/a`)).status, 404);
    t.is((await nginx.get('/', { target: `${location}?${other.url}/a` })).status, 502);
  }
  t.deepEqual([allowed.requests, other.requests], [[], []]);
});

test('with buffering: false, bytes pass as they come', async (t) => {
  const source = await origin(t, (_request, response) =>
    response.writeHead(200, { 'content-length': 100 }).write('first'),
  );
  const { nginx } = await relaying(t, source.url, () => new HttpFile(source.url, { size: 100 }), {
    buffering: false,
  });
  const response = await begin(nginx.url);
  t.is(String(await once(response, 'data')), 'first');
  response.destroy();
});

// A lower bound only. nginx sends the first second's worth at once.
test('nginx keeps a rate for a remote file, even with buffering: false', async (t) => {
  const source = await origin(t, plain);
  const { nginx } = await relaying(
    t,
    source.url,
    () => new HttpFile(source.url),
    { buffering: false },
    { limitRate: 100_000 },
  );
  const start = performance.now();
  t.true((await nginx.get()).body.equals(CONTENT));
  t.true(performance.now() - start > 900);
});

ava('the app keeps a file with headers of its own, or at another origin', async (t) => {
  const other = await origin(t, plain);
  const allowed = await origin(t, (request, response) =>
    request.url === '/a'
      ? plain(request, response)
      : response.writeHead(302, { location: request.url === '/near' ? '/a' : other.url }).end(),
  );
  const offload = xAccelRedirect({ remote: { location: '/r', origins: [allowed.url] } });
  for (const [file, target] of [
    [new HttpFile(`${allowed.url}/a#part`), `/r?${allowed.url}/a`],
    [new HttpFile(`${allowed.url}/near`), `/r?${allowed.url}/a`],
    [new HttpFile(`${allowed.url}/far`)],
    [new HttpFile(`${allowed.url}/a`, { headers: { 'X-Key': '1' } })],
    [new HttpFile(`${allowed.url.replace('//', '//user:password@')}/a`)],
    [new HttpFile(other.url)],
  ]) {
    const { headers, body } = await (
      await serve(
        t,
        offload,
        downloadView(() => file),
      )
    ).get();
    t.deepEqual([headers['x-accel-redirect'], body.length], [target, target ? 0 : CONTENT.length]);
  }
});

for (const header of ['x-oss-meta-owner', 'x-cos-meta-owner', 'x-obs-meta-owner', 'x-amz-meta-save-id-2']) {
  test(`an origin's ${header} does not reach the client`, async (t) => {
    const source = await origin(t, (request, response) =>
      sendBytes(request, response, CONTENT, { [header]: 'secret' }),
    );
    const { nginx } = await relaying(t, source.url, () => new HttpFile(source.url));
    const { body, headers } = await nginx.get();
    t.true(body.equals(CONTENT));
    t.is(headers[header], undefined);
  });
}

test('nginx fetches a file that has the id of its save, and hides the id', async (t) => {
  const source = await origin(t, (request, response) =>
    sendBytes(request, response, CONTENT, { 'x-amz-meta-save-id': 'id' }),
  );
  const { app, nginx } = await relaying(t, source.url, () => new HttpFile(source.url));
  t.truthy((await app.get()).headers['x-accel-redirect']);
  const { body, headers } = await nginx.get();
  t.true(body.equals(CONTENT));
  t.is(headers['x-amz-meta-save-id'], undefined);
});
