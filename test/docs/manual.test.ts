// Each TypeScript example of the manual is run as it is printed, apart from its folders and host names.
import { readdir } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { crc32, gunzipSync } from 'node:zlib';
import Router from '@koa/router';
import test from 'ava';
import Koa from 'koa';
import {
  downloadView,
  FileSystemStorage,
  HttpFile,
  objectView,
  VirtualFile,
  xAccelRedirect,
} from 'koa-downloadview';
import { S3Storage } from 'koa-downloadview/s3';
import { checkFile } from 'koa-downloadview/testing';
import sqlite from 'node-sqlite3-wasm';
import serverless from 'serverless-http';
import { listen } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { abandon, begin, request, until } from '../helpers/client.js';
import { examplesOf, exampleWith, PAGES } from '../helpers/examples.js';
import { hashOf, noise } from '../helpers/files.js';
import { nginxWith } from '../helpers/front.js';
import { ANN, BOB, REPORT, runExample } from '../helpers/manual.js';
import { testWith } from '../helpers/programs.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { unzipped } from '../helpers/zip.js';

/** These are run by examples.test.ts, azure.test.ts and offload/intercept-downloads.test.ts. */
const covered = [
  ['README.md', 'app.listen'],
  ['docs/recipes.md', 'azureStorage'],
  ['docs/hand-off.md', 'X-LiteSpeed-Location'],
];

function example(name, marker, check, ...packages) {
  const page = `docs/${name}.md`;
  covered.push([page, marker]);
  testWith(...packages)([`${name}: ${marker}`, ...packages].join(', '), async (t) => {
    const code = await exampleWith(page, marker);
    await check(t, (options) => runExample(t, code, options));
  });
}

test('no example is left out', async (t) => {
  for (const page of PAGES) {
    const run = await Promise.all(covered.filter(([of]) => of === page).map((one) => exampleWith(...one)));
    t.deepEqual([...new Set(run)].sort(), (await examplesOf(page)).sort(), page);
  }
});

const statusOf = async (response) => (await response).status;

example('overview', 'compress()', async (t, run) => {
  const { get, router, storage } = await run();
  router.get('/files/:key', (ctx) => storage.file(ctx.params.key));
  router.get('/text', () => new VirtualFile(REPORT, { name: 'a.txt' }));
  const asked = { origin: 'https://app.example.com', 'accept-encoding': 'gzip' };
  const cors = { 'access-control-allow-origin': asked.origin };
  t.like(await get('/files/report.pdf', asked), {
    headers: { ...cors, 'x-accel-redirect': '/protected/report.pdf' },
  });
  t.like(await get('/files/none', asked), { status: 404, text: '{"error":"Not Found"}', headers: cors });
  t.is(String(gunzipSync((await get('/text', asked)).body)), REPORT);
});

example('routes', 'sendfile(', async (t, run) => {
  const { get } = await run();
  for (const path of ['/a', '/b/report.pdf', '/c', '/d']) t.is((await get(path)).text, REPORT);
});

example('routes', 'objectView(', async (t, run) => {
  const { get } = await run();
  t.regex((await get('/invoices/7/pdf', ANN)).headers['content-disposition'], /Invoice 2041\.pdf/);
  t.is(await statusOf(get('/invoices/7/pdf', BOB)), 403);
  t.is(await statusOf(get('/invoices/8/pdf', BOB)), 404);
});

example('routes', 'storageView(', async (t, run) => {
  const { get } = await run();
  t.is((await get('/files/en/a%20b.txt', ANN)).text, 'manual');
  t.is(await statusOf(get('/files/report.pdf')), 401);
});

example(
  'routes',
  'countDownload',
  async (t, run) => {
    const { url, router, storage, counted, outcomes } = await run();
    router.get('/', (ctx) => (ctx.body = '<a href="/invoices/7">Download</a>'));
    router.get('/invoices/:id', objectView({ load: () => ({ file: 'report.pdf' }), storage }));
    const page = await newPage(t);
    await page.goto(url);
    for (let click = 1; click <= 3; click++) {
      const [download] = await Promise.all([page.waitForEvent('download'), page.getByRole('link').click()]);
      await download.path();
      await until(() => outcomes.length === click);
    }
    t.deepEqual(
      outcomes.map(({ result, status }) => `${result} ${status}`),
      ['completed 200', 'skipped 304', 'skipped 304'],
    );
    t.deepEqual(counted, ['7']);
  },
  'chromium',
);

example('sources', 'LocalFile', async (t, run) => {
  const { get } = await run();
  t.is((await get('/manuals/en/a%20b.txt')).text, 'manual');
  t.is(await statusOf(get('/manuals/..%2F..%2Fetc%2Fpasswd')), 404);
});

example('sources', 'VirtualFile', async (t, run) => {
  const { get, invoice } = await run();
  t.deepEqual(JSON.parse((await get('/invoices.ndjson')).text), invoice);
});

example('sources', 'HttpFile', async (t, run) => {
  process.env.ARCHIVE_TOKEN = 'token';
  const origin = await listen(t, (req, res) => res.end(`${req.url} ${req.headers.authorization}`));
  const { get } = await run({ replace: { 'https://archive.example.com': origin.url } });
  t.is((await get('/archive/a%3Fb')).text, '/a%3Fb Bearer token');
});

example('sources', 'blobFile', async (t, run) => {
  const blobs = {
    describe: async () => ({ size: REPORT.length, hash: 'abc' }),
    read: (_id, start = 0, end = Infinity) => Readable.from([REPORT.slice(start, end + 1)]),
  };
  const { blobFile } = await run({ globals: { blobs } });
  await t.notThrowsAsync(checkFile(() => blobFile('a'), REPORT));
});

for (const [marker, path, names] of [
  ['new ZipFile', '/invoices.zip', ['README.txt', 'drafts/', '2026/2041.pdf']],
  ['fromFolder', '/folders/en', ['a b.txt']],
]) {
  const check = async (t, run) => {
    const { get } = await run();
    t.deepEqual(
      (await unzipped(t, (await get(path)).body)).map(([name]) => name),
      names,
    );
  };
  example('zip', marker, check, 'unzip', 'python3');
}

example('storage', 'files.save', async (t, run) => {
  const { key, size, root } = await run();
  t.deepEqual([key, size, await readdir(`${root}/notes`)], ['notes/2041.txt', 13, []]);
});

example('storage', 'saveUpload', async (t, run) => {
  const { post, storage } = await run();
  const { key, ...saved } = JSON.parse((await post('/uploads', ANN, 'hello')).text);
  t.deepEqual(saved, { size: 5, etag: hashOf('hello'), crc32: crc32('hello') });
  await checkFile(() => storage.file(key), 'hello');
  t.is(await statusOf(post('/uploads', ANN, Buffer.alloc(10_000_001))), 413);
});

example('s3', 'S3Storage', async (t, run) => {
  const store = await mockS3(t);
  const { get, bucket } = await run({
    replace: { "new S3Client({ region: 'eu-west-1' })": 'mockClient' },
    globals: { mockClient: store.client },
  });
  await bucket.save('report.pdf', REPORT);
  store.ops();
  t.is((await request((await get('/invoices/7', ANN)).headers.location)).text, REPORT);
  t.deepEqual(store.ops(), ['Get']);
});

example('links', 'redirectMaxAge', async (t, run) => {
  const { client, objects } = await mockS3(t);
  objects.set('a.png', Buffer.from('image'));
  const { get } = await run({ globals: { storage: new S3Storage({ client, bucket: 'b' }) } });
  t.like(await get('/avatars/a.png', ANN), {
    status: 302,
    headers: { 'cache-control': 'private, max-age=3000' },
  });
});

example('links', 'downloadUrl', async (t, run) => {
  const storage = new FileSystemStorage({ root: '/srv', baseUrl: '/media' });
  t.is((await run({ globals: { storage } })).href, '/media/report.pdf');
});

example(
  'links',
  'signedLinks',
  async (t, run) => {
    const { url, linkTo, storage } = await run();
    const nginx = await nginxWith(t, `location /app/ { proxy_pass ${url}/; }`);
    for (const key of ['report.pdf', "a b/é+&=;,'(50%)?#.txt", 'a/%2F.txt']) {
      const link = linkTo(await storage.save(key, key)).replace('https://example.com', '');
      t.like(await nginx.get(`${link}&utm_source=mail`), { status: 200, text: key });
      t.is(await statusOf(nginx.get(link.replace('/shared/', '/shared/x'))), 403);
    }
  },
  'nginx',
);

example('recipes', 'busboy', async (t, run) => {
  const { url, post, storage, root } = await run();
  const send = (content, name) => {
    const body = new FormData();
    body.append('scan', new Blob([content]), name);
    return fetch(`${url}/scans`, { method: 'POST', body, headers: ANN });
  };
  const part = (name) =>
    `--b\r\nContent-Disposition: form-data; name="scan"; filename="${name}"\r\nContent-Type: application/octet-stream\r\n\r\n`;
  const form = { ...ANN, 'content-type': 'multipart/form-data; boundary=b' };
  t.is(await statusOf(send(Buffer.alloc(10_000_001), 'a.pdf')), 413);
  t.is(await statusOf(post('/scans', ANN)), 415);
  for (const broken of [`${part('')}\r\n--b--\r\n`, `${part('a')}half`, '--b--\r\n']) {
    t.is(await statusOf(post('/scans', form, broken)), 400);
  }
  t.deepEqual(await readdir(root), ['en', 'report.pdf']);

  const { key, filename } = await (await send(noise(300_000), 'år.pdf')).json();
  t.is(filename, 'år.pdf');
  await checkFile(() => storage.file(key), noise(300_000));
});

example(
  'recipes',
  'busboy',
  async (t, run) => {
    const { url } = await run();
    const page = await newPage(t);
    await page.context().addCookies([{ name: 'user', value: 'ann', url }]);
    for (const [size, shown] of [
      [5, /"size":5/],
      [30_000_000, /larger than 10000000 bytes/],
    ]) {
      await page.goto(url);
      await page.setContent(
        '<form method="post" action="/scans" enctype="multipart/form-data"><input type="file" name="scan"><button>Send</button>',
      );
      await page
        .locator('input')
        .setInputFiles({ name: 'a.pdf', mimeType: 'a/b', buffer: Buffer.alloc(size) });
      await Promise.all([page.waitForURL('**/scans'), page.getByText('Send').click()]);
      t.regex(await page.content(), shown);
    }
  },
  'chromium',
);

example('recipes', 'tokens.claim', async (t, run) => {
  const used = new Set();
  const tokens = { claim: async (token) => !used.has(token) && Boolean(used.add(token)) };
  const { get, head, linkTo } = await run({ globals: { tokens } });
  const link = linkTo(7);
  t.is(await statusOf(head(link)), 200);
  t.deepEqual((await Promise.all([get(link), get(link)].map(statusOf))).sort(), [200, 403]);
  t.is(await statusOf(get(link.replace('token=', 'token=x'))), 403);
  t.is((await get(linkTo(7))).text, REPORT);
});

example('recipes', '/mine/', async (t, run) => {
  const { get, linkTo } = await run();
  const link = linkTo(7, 'ann');
  const asked = [get(link, ANN), get(link, BOB), get(link.replace('ann', 'bob'), BOB), get(link)];
  t.deepEqual(await Promise.all(asked.map(statusOf)), [200, 403, 403, 401]);
});

example('recipes', 'atMostThree', async (t, run) => {
  const { url, get, storage } = await run();
  await storage.save('film', Buffer.alloc(30_000_000));
  for (let count = 0; count < 4; count++) t.is(await statusOf(get('/videos/none', ANN)), 404);
  const stalled = await Promise.all([1, 2, 3].map(() => begin(`${url}/videos/film`, { headers: ANN })));
  t.is(await statusOf(get('/videos/report.pdf', ANN)), 429);
  t.is(await statusOf(get('/videos/report.pdf', BOB)), 200);
  stalled[0].destroy();
  await until(async () => (await statusOf(get('/videos/report.pdf', ANN))) === 200);
});

example('recipes', 'orders.csv', async (t, run) => {
  const database = new sqlite.Database();
  t.teardown(() => database.close());
  const queries = [];
  const db = { prepare: (sql) => queries[queries.push(database.prepare(sql)) - 1] };
  const { url, get } = await run({ globals: { db } });
  database.exec(
    `CREATE TABLE orders (customer, total); INSERT INTO orders VALUES ('=1+1', 5), ('a,"b"', -2)`,
  );
  t.is((await get('/orders.csv', ANN)).text, '\ufeffcustomer,total\r\n"\'=1+1",5\r\n"a,""b""",-2\r\n');

  database.exec(`DROP TABLE orders; CREATE VIEW orders AS
    WITH RECURSIVE endless (customer, total) AS (SELECT 'a', 1 UNION ALL SELECT * FROM endless) SELECT * FROM endless`);
  await abandon(`${url}/orders.csv`, { headers: ANN });
  await until(() => queries[1].isFinalized);
});

example('hand-off', 'withXAccelRedirect', async (t, run) => {
  const { get } = await run();
  const headers = { 'x-accel-redirect': '/protected/report.pdf' };
  t.like(await get('/a'), { headers: { ...headers, 'x-accel-limit-rate': '150000' } });
  t.like(await get('/b'), { headers });
});

example('hand-off', 'remote:', async (t, run) => {
  const origin = await listen(t, (_req, res) => res.end('hello'));
  const { get, router } = await run({ replace: { 'https://acme.s3.eu-west-1.amazonaws.com': origin.url } });
  router.get('/', () => new HttpFile(`${origin.url}/a.txt`));
  t.is((await get()).headers['x-accel-redirect'], `/_remote?${origin.url}/a.txt`);
});

example('hosting', 'serverless(', async (t, run) => {
  const app = new Koa();
  const bytes = noise(1000);
  app.use(downloadView(() => globalThis.storage.file('a.bin')));
  const { handler, storage } = await run({ globals: { app } });
  await storage.save('a.bin', bytes);
  const event = { version: '2.0', rawPath: '/', requestContext: { http: { method: 'GET' } } };
  t.like(await handler(event, {}), { statusCode: 200, body: bytes.toString('base64') });
  // This is the corruption that the manual warns of.
  t.like(await serverless(app)(event, {}), { isBase64Encoded: false, body: bytes.toString() });
});

function createApp(storage, mediaRoot) {
  const view = downloadView(({ params }) => storage.file(`${params.id}.csv`), { filename: 'Report 7.csv' });
  const app = new Koa();
  if (mediaRoot) app.use(xAccelRedirect({ mediaRoot, mediaUrl: '/protected' }));
  return app.use(new Router().get('/reports/:id', view).routes());
}

for (const marker of ['assertDownload', 'checkStorage']) {
  example('testing', marker, async (t, run) => {
    const [before, tests, after] = [[], [], []];
    const jest = {
      beforeAll: (step) => before.push(step),
      test: (_title, step) => tests.push(step),
      afterAll: (step) => after.push(step),
    };
    await run({ globals: { ...jest, createApp } });
    for (const step of [...before, ...tests, ...after]) await step();
    t.is(tests.length, 2);
  });
}
