import { readdir } from 'node:fs/promises';
import { checkFile } from 'koa-downloadview/testing';
import sqlite from 'node-sqlite3-wasm';
import { newPage } from '../../helpers/browser.js';
import { abandon, begin, until } from '../../helpers/client.js';
import { noise } from '../../helpers/files.js';
import { ANN, BOB, example, REPORT, statusOf, testedElsewhere } from '../../helpers/manual.js';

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

// azure.test.ts runs this one, because it needs the tools of test/heavy.
testedElsewhere('docs/recipes.md', 'azureStorage');
