// A redirect must lead to the file. These are the cases in which a URL that is merely well signed does not.
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { DeleteObjectCommand, PutBucketVersioningCommand } from '@aws-sdk/client-s3';
import test from 'ava';
import { downloadUrl, downloadView, xAccelRedirect } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { serve } from '../helpers/app.js';
import { request } from '../helpers/client.js';
import { testWith } from '../helpers/programs.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { s3Client, useStore } from '../helpers/s3.js';

const withMinio = testWith('minio-server');
const newBucket = useStore(test, 'minio');
const appFor = (t, file, options) =>
  serve(
    t,
    downloadView(() => file, options),
  );

/** Follows a redirect with the same headers, as download managers do. */
async function follow(app, headers = {}) {
  const first = await app.get('/', headers);
  return first.status === 302 ? request(first.headers.location, { headers }) : first;
}

async function mockWithFile(t, options) {
  const store = await mockS3(t, options);
  store.objects.set('a.txt', Buffer.from('hello'));
  return store;
}

const RECORDS = [
  { size: 5, etag: 'hash' },
  { size: 5 },
  { etag: 'hash' },
  { size: 5, etag: 'hash', lastModified: '2020-01-01T00:00:00Z' },
];
for (const record of RECORDS) {
  withMinio(`with ${JSON.stringify(record)}, a client resumes with what it was given`, async (t) => {
    const { storage } = await newBucket(t);
    const app = await appFor(t, storage.file(await storage.save('a.txt', 'hello'), record));
    const { headers } = await follow(app);
    const conditions = [
      { 'if-range': headers.etag },
      { 'if-match': headers.etag },
      { 'if-range': headers['last-modified'] },
      // An answer to HEAD has the app's own ETag.
      ...(record.etag ? [{ 'if-range': '"hash"' }, { 'if-match': '"hash"' }] : []),
    ];
    for (const condition of conditions) {
      const rest = await follow(app, { range: 'bytes=2-', ...condition });
      t.like(rest, { status: 206, text: 'llo' }, JSON.stringify(condition));
    }

    await storage.delete('a.txt');
    await storage.save('a.txt', 'HELLO');
    t.like(await follow(app, { range: 'bytes=2-', 'if-range': headers.etag }), {
      status: 200,
      text: 'HELLO',
    });
    t.is((await follow(app, { range: 'bytes=2-', 'if-match': headers.etag })).status, 412);
  });
}

test('the store is asked for its ETag only for a condition that it would check', async (t) => {
  const { storage, ops } = await mockWithFile(t);
  const file = storage.file('a.txt', { size: 5, etag: 'hash' });
  const app = await appFor(t, file);
  t.is((await app.get('/', { range: 'bytes=2-' })).status, 302);
  t.is((await app.get('/', { 'if-none-match': '"hash"' })).status, 304);
  t.deepEqual(ops(), []);
  const streaming = await appFor(t, file, { serveMethod: 'serve' });
  t.is((await streaming.get('/', { range: 'bytes=2-', 'if-range': '"hash"' })).status, 206);
  t.deepEqual(ops(), ['Get']);
});

const KEYS = { accessKeyId: 'id', secretAccessKey: 'secret' };
const temporary = (seconds) => ({
  ...KEYS,
  sessionToken: 'token',
  expiration: new Date(Date.now() + seconds * 1000),
});

async function cachingOf(t, config, options = {}) {
  const { client } = s3Client('http://127.0.0.1:1', config);
  const file = new S3Storage({ client, bucket: 'b', ...options }).file('a.txt', { size: 5 });
  const answer = await (await appFor(t, file, { redirectMaxAge: 3000, urlExpiresIn: 3600 })).get();
  t.is(answer.status, 302);
  return answer.headers['cache-control'];
}

test('a redirect is cached no longer than its credentials live', async (t) => {
  for (const options of [{}, { publicEndpoint: 'http://127.0.0.1:2' }]) {
    const caching = await cachingOf(t, { credentials: async () => temporary(360) }, options);
    const maxAge = Number(/^private, max-age=(\d+)$/.exec(caching)?.[1]);
    t.true(maxAge > 200 && maxAge < 360, caching);
  }
  t.is(await cachingOf(t, { credentials: temporary(5) }), 'private, no-store');
});

test('a redirect is not cached if nobody knows when its credentials end', async (t) => {
  t.is(await cachingOf(t, { credentials: { ...KEYS, sessionToken: 'token' } }), 'private, no-store');
  const url = () => 'http://127.0.0.1:2/a?X-Amz-Credential=other%2F2026&X-Amz-Security-Token=other';
  t.is(await cachingOf(t, { credentials: temporary(7200) }, { url }), 'private, no-store');
  const directoryBucket = {
    forcePathStyle: false,
    s3ExpressIdentityProvider: { getS3ExpressIdentity: async () => temporary(300) },
  };
  t.is(await cachingOf(t, directoryBucket, { bucket: 'b--use1-az4--x-s3' }), 'private, no-store');
});

test('redirectMaxAge stands if the URL outlives it', async (t) => {
  const whole = 'private, max-age=3000';
  t.is(await cachingOf(t, { credentials: KEYS }), whole);
  t.is(await cachingOf(t, { credentials: temporary(7200) }), whole);
  t.is(await cachingOf(t, { credentials: temporary(360) }, { baseUrl: '/cdn' }), whole);
  t.is(await cachingOf(t, { credentials: temporary(360) }, { url: (key) => `/cdn/${key}` }), whole);
});

/** A mock of Aliyun OSS, and an agent that finds every name on loopback. */
async function mockOss(t) {
  const { url } = await mockWithFile(t, {
    rule: ({ query, refuse }) => query.has('response-content-type') && refuse(400, 'InvalidRequest'),
  });
  const httpAgent = new Agent({
    lookup: (_name, { all }, done) =>
      all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4),
  });
  const fetchText = (location) =>
    new Promise((resolve, reject) => {
      get(location, { agent: httpAgent }, (answer) => resolve(text(answer))).on('error', reject);
    });
  const storageAt = (endpoint, publicEndpoint) => {
    const { client } = s3Client(endpoint, { requestHandler: { httpAgent } });
    return new S3Storage({ client, bucket: 'b', publicEndpoint });
  };
  return { url, oss: url.replace('127.0.0.1', 'oss-cn-hangzhou.aliyuncs.com'), storageAt, fetchText };
}

test('Aliyun OSS is not asked for a type, which it refuses', async (t) => {
  const { url, oss, storageAt, fetchText } = await mockOss(t);
  for (const storage of [storageAt(oss), storageAt(url, oss), storageAt(oss, url)]) {
    const file = storage.file('a.txt');
    const { location } = (await (await appFor(t, file)).get()).headers;
    t.is(await fetchText(location), 'hello');
    t.regex(location, /response-content-disposition=attachment/);
    t.is(await fetchText(await downloadUrl(file, '/view', { serveMethod: 'direct' })), 'hello');
  }
  t.regex(
    await storageAt('http://notaliyuncs.com').file('a').url({ contentType: 'text/plain' }),
    /response-content-type/,
  );
});

test('Node sends an inline file from Aliyun OSS, whose stored type could be any', async (t) => {
  const { oss, storageAt } = await mockOss(t);
  const app = await appFor(t, storageAt(oss).file('a.txt'), { attachment: false, contentType: 'image/png' });
  t.like(await app.get(), { status: 200, text: 'hello', headers: { 'content-type': 'image/png' } });
});

function onlyInIreland({ headers, query, response, refuse }) {
  const signature = headers.authorization ?? query.get('X-Amz-Credential');
  if (signature.includes('/eu-west-1/')) return false;
  response.setHeader('x-amz-bucket-region', 'eu-west-1');
  return refuse(301, 'PermanentRedirect');
}

for (const record of [{}, { size: 5 }]) {
  test(`with followRegionRedirects and ${JSON.stringify(record)}, a URL is for the bucket's region`, async (t) => {
    const config = { followRegionRedirects: true };
    const { storage, ops } = await mockWithFile(t, { rule: onlyInIreland, config });
    const app = await appFor(t, storage.file('a.txt', record));
    t.like(await request((await app.get()).headers.location), { status: 200, text: 'hello' });
    t.deepEqual(ops(), ['Head', 'Head', 'Get']);
    t.is((await request(await storage.file('a.txt').url())).text, 'hello');
    t.deepEqual(ops(), ['Get']);
  });
}

test("without followRegionRedirects, the error names the bucket's region", async (t) => {
  const wrongSignature = ({ response }) =>
    response
      .writeHead(400)
      .end('<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>');
  for (const rule of [onlyInIreland, wrongSignature]) {
    const app = await appFor(t, (await mockWithFile(t, { rule })).storage.file('a.txt'));
    t.is((await app.get()).status, 502);
    t.regex(app.errors[0].message, /region "eu-west-1"/);
  }
});

const objectWith = (headers, isReadable) => (call) => {
  call.extraHeaders = headers;
  return call.op === 'Get' && !isReadable && call.refuse(403, 'InvalidObjectState');
};

for (const headers of [
  { 'x-amz-storage-class': 'GLACIER' },
  { 'x-amz-storage-class': 'DEEP_ARCHIVE', 'x-amz-restore': 'ongoing-request="true"' },
  { 'x-amz-storage-class': 'INTELLIGENT_TIERING', 'x-amz-archive-status': 'ARCHIVE_ACCESS' },
]) {
  test(`an archived object in ${headers['x-amz-storage-class']} is an error that says so`, async (t) => {
    const file = (await mockWithFile(t, { rule: objectWith(headers, false) })).storage.file('a.txt');
    const app = await appFor(t, file);
    t.is((await app.get()).status, 502);
    t.regex(app.errors[0].message, /archived.*restore/);
    t.is((await file.stat()).size, 5);
  });
}

test('a restored object, and one in an instant archive, are redirected to', async (t) => {
  for (const headers of [
    { 'x-amz-storage-class': 'GLACIER', 'x-amz-restore': 'ongoing-request="false", expiry-date="x"' },
    { 'x-amz-storage-class': 'GLACIER_IR' },
  ]) {
    const { storage } = await mockWithFile(t, { rule: objectWith(headers, true) });
    t.is((await (await appFor(t, storage.file('a.txt'))).get()).status, 302);
  }
});

withMinio("a delete marker's version is 404", async (t) => {
  const { storage, client, bucket: Bucket } = await newBucket(t);
  await client.send(
    new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: 'Enabled' } }),
  );
  await storage.save('a.txt', 'hello');
  const { VersionId: versionId } = await client.send(new DeleteObjectCommand({ Bucket, Key: 'a.txt' }));
  const redirecting = await appFor(t, storage.file('a.txt', { versionId }));
  t.is((await redirecting.get()).status, 404);
  const streaming = await appFor(t, storage.file('a.txt', { versionId, size: 5 }), { serveMethod: 'serve' });
  t.is((await streaming.get()).status, 404);
});

test("a save's id does not keep nginx from fetching an object, as other metadata does", async (t) => {
  for (const [more, isOffloaded] of [
    [{}, true],
    [{ 'x-amz-meta-owner': 'ann' }, false],
  ]) {
    const rule = objectWith({ 'x-amz-meta-save-id': '1', ...more }, true);
    const { storage, url } = await mockWithFile(t, { rule });
    const view = downloadView(() => storage.file('a.txt'));
    const app = await serve(t, xAccelRedirect({ remote: { origins: [url] } }), view);
    t.is('x-accel-redirect' in (await app.get()).headers, isOffloaded);
  }
});

test('a stored Content-Encoding that is no content coding is dropped', async (t) => {
  for (const [stored, encoding] of [['UTF-8'], ['7bit'], ['aws-chunked,gzip', 'gzip']]) {
    const { storage } = await mockWithFile(t, { rule: objectWith({ 'content-encoding': stored }, true) });
    t.is((await storage.file('a.txt').stat()).encoding, encoding);
  }
});
