import { readFile } from 'node:fs/promises';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { startDemo } from '../helpers/demo.js';
import { noise } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';

const SCRIPT = "<script>document.documentElement.setAttribute('data-ran', 'yes')</script>";
const ACTIVE = {
  'page.html': `<html id="here"><body>${SCRIPT}</body></html>`,
  'drawing.svg': `<svg id="here" xmlns="http://www.w3.org/2000/svg">${SCRIPT}</svg>`,
};

async function saved(page, link) {
  const [download] = await Promise.all([page.waitForEvent('download'), link.click()]);
  return { name: download.suggestedFilename(), bytes: await readFile(await download.path()) };
}

async function ranScript(page, url) {
  await page.goto(url);
  return (await page.locator('#here').getAttribute('data-ran')) === 'yes';
}

for (const [script, ...packages] of [['server'], ['nginx', 'nginx']]) {
  testWith('chromium', ...packages)(
    `${script}: sign in, upload, download, seek, and view what holds a script`,
    async (t) => {
      const [demo, page] = [await startDemo(t, script), await newPage(t)];
      const link = (name, text) =>
        page.getByRole('listitem').filter({ hasText: name }).getByRole('link', { name: text });
      async function upload(name, content) {
        await page
          .getByLabel('File')
          .setInputFiles({ name, mimeType: 'application/octet-stream', buffer: Buffer.from(content) });
        await page.getByRole('button', { name: 'Upload' }).click();
        await link(name, 'Download').waitFor();
        await page.waitForLoadState();
      }
      await page.goto(demo.url);
      await page.getByRole('button', { name: 'Sign in as demo-a' }).click();
      await page.waitForLoadState();

      const [name, content] = ['résumé 報告 (1).pdf', noise(500_000)];
      await upload(name, content);
      const download = await saved(page, link(name, 'Download'));
      t.is(download.name, name);
      t.true(download.bytes.equals(content));

      const item = page.getByRole('listitem').filter({ hasText: name });
      await item.getByRole('button', { name: 'Share' }).click();
      const shared = await fetch(await item.getByLabel('Share link').inputValue());
      t.true(Buffer.from(await shared.arrayBuffer()).equals(content));

      // Without ranges, the browser could seek nowhere and would stay at 0.
      const position = await page.evaluate(`(async () => {
      const audio = document.querySelector('audio');
      if (audio.readyState === 0) await new Promise((resolve) => (audio.onloadedmetadata = resolve));
      audio.currentTime = 12;
      await new Promise((resolve) => (audio.onseeked = resolve));
      return audio.currentTime;
    })()`);
      t.is(position, 12);
      await page.locator('img').scrollIntoViewIfNeeded();
      t.true(
        await page.evaluate('document.images[0].decode().then(() => document.images[0].naturalWidth > 0)'),
      );
      t.true(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), 'it fits a phone');

      for (const [file, source] of Object.entries(ACTIVE)) {
        await page.goto(demo.url);
        await upload(file, source);
        t.false(await ranScript(page, demo.url + (await link(file, 'View').getAttribute('href'))));
      }
    },
  );
}

const test = testWith('chromium');

test('without the sandbox, those same files do run their script', async (t) => {
  const page = await newPage(t);
  for (const [name, source] of Object.entries(ACTIVE)) {
    const app = await serve(
      t,
      downloadView(() => new VirtualFile(source, { name }), { attachment: false, sandbox: false }),
    );
    t.true(await ranScript(page, app.url));
  }
});

test('Chromium saves awkward names', async (t) => {
  const page = await newPage(t);
  // It replaces a quote by itself, as Windows cannot store one.
  for (const [name, expected = name] of [
    ['Report, J; final "v2".pdf', 'Report, J; final _v2_.pdf'],
    ['דוח.pdf'],
    ['報告.pdf'],
    ['år.pdf'],
    ['a%20b.txt'],
    ['a\r\nb.pdf', 'a__b.pdf'],
  ]) {
    const app = await serve(
      t,
      downloadView(() => new VirtualFile('x', { name })),
    );
    await page.setContent(`<a href="${app.url}">Download</a>`);
    t.is((await saved(page, page.getByRole('link'))).name, expected);
  }
});
