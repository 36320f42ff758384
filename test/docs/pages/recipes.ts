import { EventEmitter, once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { checkFile } from 'koa-downloadview/testing';
import sqlite from 'node-sqlite3-wasm';
import { newPage } from '../../helpers/browser.js';
import { abandon, begin, until } from '../../helpers/client.js';
import { noise } from '../../helpers/files.js';
import { ANN, BOB, example, REPORT, statusOf, testedElsewhere } from '../../helpers/manual.js';
import { UPLOADERS } from '../../helpers/uploaders.js';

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
  const endless = UPLOADERS['HTTP/1.1'](new URL(url).port, form, 'POST /scans');
  await endless.write(Buffer.concat([Buffer.from(part('a')), Buffer.alloc(10_000_001)]));
  const sending = setInterval(() => endless.write(Buffer.alloc(10)), 700);
  await endless.closed.finally(() => clearInterval(sending));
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

example('recipes', 'fileTypeFromBuffer', async (t, run) => {
  const { post, storage, root } = await run();
  const claimed = { ...ANN, 'content-type': 'application/pdf' };
  for (const content of ['<script>alert(1)</script>', 'GIF89a and more', '']) {
    t.is(await statusOf(post('/receipts', claimed, content)), 415);
  }
  t.deepEqual(await readdir(root), ['en', 'report.pdf']);

  const pdf = Buffer.concat([Buffer.from('%PDF-1.7\n'), noise(300_000)]);
  const { key, contentType } = JSON.parse((await post('/receipts', ANN, pdf)).text);
  t.is(contentType, 'application/pdf');
  await checkFile(() => storage.file(key), pdf);
});

example('recipes', 'LINK_EXPIRED', async (t, run) => {
  const { get, router, links } = await run();
  router.get('/a', links.verify, (ctx) => (ctx.body = 'secret'));
  const expired = links.sign('/a', { expiresIn: 1 });
  t.is((await get(links.sign('/a'))).text, 'secret');
  await until(async () => (await statusOf(get(expired))) !== 200);

  const page = await get(expired);
  t.like(page, { status: 403, headers: { 'content-type': 'text/html; charset=utf-8' } });
  t.regex(page.text, /Get a new one/);
  t.like(await get(`${expired}&more=1`), { status: 403, text: 'This link is not valid' });
});

example('recipes', 'renderReport', async (t, run) => {
  const gate = new EventEmitter();
  let renders = 0;
  async function* renderReport(year) {
    renders++;
    yield 'year\n';
    if (renders === 1) throw new Error('The database is down');
    await once(gate, 'open');
    yield year;
  }
  let arrived = 0;
  const requireLogin = (_ctx, next) => {
    arrived++;
    return next();
  };
  const { get } = await run({ globals: { renderReport, requireLogin } });
  t.is(await statusOf(get('/reports/2024')), 500);

  const waiting = [1, 2, 3].map(() => get('/reports/2024'));
  await until(() => arrived === 4 && gate.listenerCount('open') > 0);
  gate.emit('open');
  const responses = await Promise.all(waiting);
  for (const { text } of responses) t.is(text, 'year\n2024');
  const resume = { range: 'bytes=5-', 'if-range': responses[0].headers.etag };
  t.like(await get('/reports/2024', resume), { status: 206, text: '2024' });
  t.is(await statusOf(get('/reports/latest')), 404);
  t.is(renders, 2);
});

// azure.test.ts runs this one, because it needs the tools of test/heavy.
testedElsewhere('docs/recipes.md', 'azureStorage');
