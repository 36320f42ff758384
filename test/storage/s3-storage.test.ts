import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { ListMultipartUploadsCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import ava from 'ava';
import { downloadUrl, downloadView, signedLinks } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { listen, pathOf, serve } from '../helpers/app.js';
import { abandon, request, savedName, until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { s3Client, useSwift } from '../helpers/s3.js';

const test = testWith('python3-swift');
const newBucket = useSwift(ava);
const viewOf = (storage, options) => downloadView((ctx) => storage.file(pathOf(ctx)), options);
const SERVE = { serveMethod: 'serve' };

test('a range fetches only its bytes, and HEAD and 304 none', async (t) => {
  const { storage, sent } = await newBucket(t);
  await storage.save('a.mp4', noise(100_000));
  const app = await serve(t, viewOf(storage, SERVE));
  sent.length = 0;
  const { status, body, headers } = await app.get('/a.mp4', { range: 'bytes=0-1' });
  t.deepEqual([status, body, headers['content-type']], [206, noise(2), 'video/mp4']);
  t.is((await app.head('/a.mp4')).status, 200);
  t.is((await app.get('/a.mp4', { 'if-none-match': headers.etag })).status, 304);
  t.deepEqual(
    sent.filter(({ name }) => name === 'GetObject').map(({ Range }) => Range),
    ['bytes=0-1'],
  );
});

test('metadata that the app has saves the HEAD request, and a wrong size is an error', async (t) => {
  const { storage, sent } = await newBucket(t);
  await storage.save('a', 'hello');
  const app = await serve(
    t,
    downloadView((ctx) => storage.file('a', { size: Number(pathOf(ctx)), etag: 'hash' }), SERVE),
  );
  sent.length = 0;
  t.like(await app.get('/5'), { text: 'hello', headers: { etag: '"hash"' } });
  t.deepEqual(
    sent.map(({ name }) => name),
    ['GetObject'],
  );
  t.is((await app.get('/4', { range: 'bytes=0-1' })).status, 502);
  t.regex(app.errors[0].message, /has 5 bytes, not the 4/);
});

test('an object replaced between stat and open never gives a mix', async (t) => {
  const { storage, client, bucket } = await newBucket(t);
  const put = (Body) => client.send(new PutObjectCommand({ Bucket: bucket, Key: 'a', Body }));
  const app = await serve(
    t,
    downloadView(async () => {
      await put('old old old');
      const file = storage.file('a');
      const stat = file.stat.bind(file);
      file.stat = () => stat().finally(() => put('NEW NEW NEW'));
      return file;
    }, SERVE),
  );
  const { headers, text: body } = await app.get();
  t.deepEqual([body, headers.etag], ['NEW NEW NEW', (await storage.file('a').stat()).etag]);
  const { ETag: old } = await put('old old old');
  t.like(await app.get('/', { range: 'bytes=4-', 'if-range': old }), { status: 200, text: 'NEW NEW NEW' });
});

test('the presigned redirect gives the right name and type, until it expires', async (t) => {
  const { storage, endpoint } = await newBucket(t);
  const key = await storage.save('a b+c%é', 'hello');
  const filename = 'résumé (1)!.pdf';
  const app = await serve(
    t,
    downloadView(() => storage.file(key), { filename, urlExpiresIn: 5 }),
  );
  const { status, headers } = await app.get();
  t.deepEqual([status, headers['cache-control']], [302, 'private, no-store']);
  t.true(headers.location.startsWith(endpoint));
  const file = await request(headers.location);
  t.like(file, {
    text: 'hello',
    headers: { 'content-type': 'application/pdf', 'cache-control': 'private, no-cache' },
  });
  t.is(savedName(file.headers['content-disposition']), filename);
  t.is((await request(headers.location.replace('application', 'text'))).status, 403);
  await until(async () => (await request(headers.location)).status === 403);
});

test('HEAD, a missing object and a stale resume are answered by the app', async (t) => {
  const { storage } = await newBucket(t);
  await storage.save('a', 'hello');
  const app = await serve(t, viewOf(storage));
  const head = await app.head('/a');
  t.like(head, { status: 200, headers: { 'content-length': '5' } });
  t.is((await app.get('/none')).status, 404);
  t.like(await app.get('/a', { range: 'bytes=2-', 'if-range': '"old"' }), { status: 200, text: 'hello' });
  const resume = { range: 'bytes=2-', 'if-match': head.headers.etag };
  const { location } = (await app.get('/a', resume)).headers;
  t.like(await request(location, { headers: resume }), { status: 206, text: 'llo' });
});

test('a direct link is presigned with the name', async (t) => {
  const { storage } = await newBucket(t);
  const file = storage.file(await storage.save('k', 'hello'));
  const got = await request(
    await downloadUrl(file, '/view', { serveMethod: 'direct', filename: '報告.txt' }),
  );
  t.deepEqual([got.text, savedName(got.headers['content-disposition'])], ['hello', '報告.txt']);
});

test('with two sockets, three aborted downloads leave room for a fourth', async (t) => {
  const { storage, busySockets } = await newBucket(t, { maxSockets: 2 });
  const content = noise(30_000_000);
  await storage.save('a', content);
  const app = await serve(t, viewOf(storage, SERVE));
  for (let count = 0; count < 3; count++) await abandon(`${app.url}/a`);
  t.true((await app.get('/a')).body.equals(content));
  await until(() => busySockets() === 0);
  t.deepEqual(app.errors, []);
});

test('a stored encoding is passed on, and a stored "no type" never becomes HTML', async (t) => {
  const { storage, client, bucket: Bucket } = await newBucket(t);
  const Body = gzipSync('a,b');
  await client.send(new PutObjectCommand({ Bucket, Key: 'a.csv', Body, ContentEncoding: 'gzip' }));
  await client.send(
    new PutObjectCommand({ Bucket, Key: 'a.html', Body, ContentType: 'application/octet-stream' }),
  );
  const app = await serve(t, viewOf(storage, SERVE));
  t.like(await app.get('/a.csv'), {
    body: Body,
    headers: { 'content-encoding': 'gzip', 'content-type': 'text/csv; charset=utf-8' },
  });
  t.is((await app.get('/a.html')).headers['content-type'], 'application/octet-stream');
});

test('a refusal by the store is 502, not 404', async (t) => {
  const { bucket, endpoint } = await newBucket(t);
  const storage = new S3Storage({ client: s3Client(endpoint, { secretAccessKey: 'wrong' }).client, bucket });
  t.like(await (await serve(t, viewOf(storage))).get('/a'), { status: 502, text: 'Bad Gateway' });
  await t.throwsAsync(storage.save('a', 'x'), { code: 'STORAGE_FAILED', message: /SignatureDoesNotMatch/ });
});

ava('a store that is silent is 504', async (t) => {
  const { client } = s3Client((await listen(t, () => {})).url);
  const app = await serve(t, viewOf(new S3Storage({ client, bucket: 'b', timeoutMs: 50 })));
  t.is((await app.get('/a')).status, 504);
});

test("saving works with the SDK's default checksums", async (t) => {
  const { storage } = await newBucket(t, { requestChecksumCalculation: 'WHEN_SUPPORTED' });
  for (const content of [noise(3_000_000), noise(8 * 1024 * 1024), noise(9_000_000)]) {
    const key = await storage.save('a', Readable.from([content]));
    t.true((await buffer(await storage.file(key).open())).equals(content));
  }
});

test('where a store has conditional writes, a writer that makes no claim is not overwritten', async (t) => {
  const { storage, client } = await newBucket(t);
  const send = client.send;
  // Swift has none, so its answer to a taken key is played here.
  client.send = (command) =>
    command.input.IfNoneMatch === '*' && command.input.Key === 'a'
      ? Promise.reject(Object.assign(new Error('taken'), { $metadata: { httpStatusCode: 412 } }))
      : send(command);
  t.regex(await storage.save('a', 'mine'), /^a_/);
});

test('saving works without the right to list uploads', async (t) => {
  const { storage, client } = await newBucket(t);
  const send = client.send;
  client.send = (command) =>
    command instanceof ListMultipartUploadsCommand
      ? Promise.reject(Object.assign(new Error('denied'), { $metadata: { httpStatusCode: 403 } }))
      : send(command);
  // Swift has no conditional writes, so nothing would protect the key from a rival.
  t.regex(await storage.save('a', 'first'), /^a_/);
  t.regex(await storage.save('a', 'second'), /^a_/);
});

async function twoInstances(t) {
  const { storage, bucket, endpoint } = await newBucket(t);
  return [storage, new S3Storage({ client: s3Client(endpoint).client, bucket })];
}

test('two instances save to one key at once, and all is kept', async (t) => {
  const storages = await twoInstances(t);
  for (const size of [10, 10, 10, 9_000_000]) {
    const contents = [0, 1, 2, 3].map((seed) =>
      noise(size, seed)
        .toString('latin1')
        .replace(/[^ -~]/g, '.'),
    );
    const keys = await Promise.all(contents.map((content, at) => storages[at % 2].save('same', content)));
    for (const [at, key] of keys.entries()) {
      t.true((await text(await storages[0].file(key).open())) === contents[at]);
    }
    await storages[0].delete('same');
  }
});

test('a download begun on one instance resumes on the other, by a link that the first signed', async (t) => {
  const storages = await twoInstances(t);
  const content = noise(500_000);
  await storages[0].save('a', content);
  const links = storages.map(() => signedLinks({ secrets: ['s'.repeat(32)] }));
  const [one, other] = await Promise.all(
    storages.map((storage, at) => serve(t, links[at].verify, viewOf(storage, SERVE))),
  );
  const link = links[0].sign('/a');
  const begun = await one.get(link, { range: 'bytes=0-999' });
  const rest = await other.get(link, { range: 'bytes=1000-', 'if-range': begun.headers.etag });
  t.is(rest.status, 206);
  t.true(Buffer.concat([begun.body, rest.body]).equals(content));
});

test('in open(), a range past the end gives the bytes that exist', async (t) => {
  const { storage } = await newBucket(t);
  const file = storage.file(await storage.save('a', '0123456789'));
  for (const info of [undefined, await file.stat()]) {
    for (const start of [0, 4, 10]) {
      const chunks = await (await file.open({ info, range: { start, end: 4099 } })).toArray();
      t.is(chunks.join(''), '0123456789'.slice(start));
    }
  }
});
