import { execFileSync } from 'node:child_process';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import ava from 'ava';
import sqlite from 'node-sqlite3-wasm';
import { signedLinks } from '../../lib/index.js';
import { newPage } from '../helpers/browser.js';
import { until } from '../helpers/client.js';
import { startDemo } from '../helpers/demo.js';
import { folder } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';

for (const [script, test, revalidated] of [
  ['server', ava.serial, 'not modified'],
  // nginx compares the ETag itself, so the app never learns of the 304.
  ['nginx', testWith('nginx'), 'offloaded'],
]) {
  test(`${script}: a refusal is a page with a way back, and JSON in the API`, async (t) => {
    const data = await folder(t, { 'files/key': 'kept' });
    const db = new sqlite.Database(join(data, 'vault.sqlite'));
    db.exec(await readFile('test/demo/format-1.sql', 'utf8'));
    db.close();
    const demo = await startDemo(t, script, data);
    const a = await demo.signIn('demo-a');
    const expired = signedLinks({ secrets: ['0'.repeat(64)], expiresIn: 1 }).sign('/shared/7');
    await until(async () => (await demo.head(expired)).status === 403);
    await rm(join(data, 'files/key'));

    for (const [response, status, title] of [
      [await demo.get(expired), 403, 'This link has expired'],
      [await demo.get('/shared/7'), 403, 'You cannot open this file'],
      [await demo.get('/documents/7/download'), 401, 'Sign in first'],
      [await demo.get('/downloads'), 401, 'Sign in first'],
      [await a.get('/documents/8/download'), 404, 'File not found'],
      [await a.get('/documents/7/download'), 404, 'File not found'],
      [await a.get('/nowhere'), 404, 'File not found'],
    ]) {
      const headers = { 'content-type': 'text/html; charset=utf-8', 'content-disposition': undefined };
      t.like(response, { status, headers });
      t.regex(response.text, new RegExp(`<h2>${title}</h2>.*<a href="/">`, 's'));
    }
    t.like(await demo.get('/api/documents'), { status: 401, text: '{"error":"Sign in first"}' });
    t.like(await a.get('/api/nowhere'), { status: 404, text: '{"error":"File not found"}' });
  });

  test(`${script}: a 304 is listed as ${revalidated}, to the owner alone`, async (t) => {
    const demo = await startDemo(t, script);
    const [a, b] = [await demo.signIn('demo-a'), await demo.signIn('demo-b')];
    const [{ shareUrl }] = await a.list();
    const { etag } = (await b.get(shareUrl)).headers;
    t.is((await b.get(shareUrl, { 'if-none-match': etag })).status, 304);
    await until(async () => (await a.get('/downloads')).text.split('Welcome.pdf').length === 3);
    t.regex((await a.get('/downloads')).text, new RegExp(`<td>${revalidated}<`));
    t.is((await b.get('/downloads')).text, '<p>None yet.</p>');
  });
}

testWith('chromium', 'ffmpeg')('the page plays video, lists new downloads, and deletes a file', async (t) => {
  const [demo, page, videos] = [await startDemo(t, 'server'), await newPage(t), await folder(t)];
  const a = await demo.signIn('demo-a');
  for (const name of ['clip.mp4', 'clip.webm']) {
    const source = ['-f', 'lavfi', '-i', 'testsrc=duration=0.5:size=64x36', '-pix_fmt', 'yuv420p'];
    execFileSync('ffmpeg', ['-v', 'error', ...source, join(videos, name)]);
    await a.upload(name, await readFile(join(videos, name)));
  }
  const name = '<img src=x>.txt';
  const { url } = JSON.parse((await a.upload(name, 'text')).text);

  await page.goto(demo.url + url);
  await page.getByRole('link', { name: 'Back to the vault' }).click();
  await page.getByRole('button', { name: 'Sign in as demo-a' }).click();
  await page.getByText('None yet.').waitFor();
  await page.waitForLoadState();

  const widths =
    await page.evaluate(`Promise.all([...document.querySelectorAll('video')].map(async (video) => {
    video.muted = true;
    await Promise.all([video.play(), new Promise((resolve) => (video.onended = resolve))]);
    return video.videoWidth;
  }))`);
  t.deepEqual(widths, [64, 64]);
  t.true(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), 'it fits a phone');

  await a.get(url);
  await page.getByRole('cell', { name }).waitFor();
  t.deepEqual(await page.locator('td.name').allTextContents(), [name]);

  const item = page.getByRole('listitem').filter({ hasText: name });
  page.once('dialog', (dialog) => dialog.dismiss());
  await item.getByRole('button', { name: 'Delete' }).click();
  t.is((await a.get(url)).status, 200);
  page.once('dialog', (dialog) => dialog.accept());
  await item.getByRole('button', { name: 'Delete' }).click();
  await item.waitFor({ state: 'detached' });
  t.is((await a.get(url)).status, 404);
});
