// Every URL here leads to a loopback server of the test's own.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { FileSystemStorage } from 'koa-downloadview';
import { jsonErrors } from '../../demo/errors.js';
import { importDocument } from '../../demo/import.js';
import { Records } from '../../demo/records.js';
import { serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { request } from '../helpers/client.js';
import { startDemo } from '../helpers/demo.js';
import { folder } from '../helpers/files.js';
import { origin } from '../helpers/origin.js';
import { testWith } from '../helpers/programs.js';

const REFUSAL = 'Only public addresses can be imported, and this URL leads to another';
const pathFor = (url) => `/api/imports?url=${encodeURIComponent(url)}`;

test('an import needs a login, an http URL and a public address', async (t) => {
  const source = await origin(t, (request, response) => response.end('secret'));
  const demo = await startDemo(t, 'server');
  const { cookie, list } = await demo.signIn('demo-a');
  const post = (url) => request(demo.url + pathFor(url), { method: 'POST', headers: { cookie } });

  t.is((await demo.post(pathFor(source.url))).status, 401);
  for (const url of ['', 'http://', 'data:,text']) t.is((await post(url)).status, 400);
  t.like(await post(source.url), { status: 403, text: JSON.stringify({ error: REFUSAL }) });
  t.is(source.requests.length, 0);
  t.is((await list()).length, 3);
});

test('a file at an allowed address is stored, unless it is missing, broken or too large', async (t) => {
  const source = await origin(t, ({ url }, response) => {
    if (url === '/large') {
      response.writeHead(200, { 'content-length': 100_000_001 }).end(Buffer.alloc(100_000_001));
    } else response.writeHead({ '/missing': 404, '/broken': 500 }[url] ?? 200).end('hello');
  });
  const data = await folder(t);
  const records = new Records(join(data, 'vault.sqlite'));
  const storage = new FileSystemStorage({ root: join(data, 'files') });
  const app = await serve(t, jsonErrors, async (ctx) => {
    ctx.state.account = 'demo-a';
    ctx.body = await importDocument(ctx, records, storage, (url, address) => address === '127.0.0.1');
  });
  const post = (path) => app.post(pathFor(source.url + path));

  const { key, name } = JSON.parse((await post('/a%20b.txt')).text);
  t.is(name, 'a b.txt');
  t.is(await readFile(join(storage.root, key), 'utf8'), 'hello');
  t.like(await post('/missing'), { status: 422, text: '{"error":"There is no file at this URL"}' });
  t.is((await post('/broken')).status, 422);
  t.like(await post('/large'), { status: 413, text: '{"error":"The file is larger than 100 MB"}' });
  t.is(records.documentsOf('demo-a').length, 1);
  t.deepEqual(await readdir(storage.root), [key]);
});

testWith('chromium')('the page says why an import was refused', async (t) => {
  const source = await origin(t, (request, response) => response.end('secret'));
  const [demo, page] = [await startDemo(t, 'server'), await newPage(t)];
  await page.goto(demo.url);
  await page.getByRole('button', { name: 'Sign in as demo-a' }).click();
  await page.getByLabel('URL to import').fill(source.url);
  await page.waitForLoadState();
  await page.getByRole('button', { name: 'Import' }).click();
  await page.getByText(REFUSAL).waitFor();
  t.is(source.requests.length, 0);
});
