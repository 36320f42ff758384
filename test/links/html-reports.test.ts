// An HTML report under a folder link loads its neighbours in a real browser, and stays sandboxed.
import Router from '@koa/router';
import test from 'ava';
import { FileSystemStorage, signedLinks, storageView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { folder } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const newBucket = useStore(test, 'minio');
const links = signedLinks({ secrets: ['secret'.repeat(6)] });

/** A white picture of one pixel: the file header, the short bitmap header, and a padded row. */
const PIXEL = Buffer.from('424d1e000000000000001a000000' + '0c0000000100010001001800' + 'ffffff00', 'hex');

const REPORT = {
  'index.html': `<!doctype html><title>Report</title><link rel="stylesheet" href="css/main.css">
    <h1>Sales</h1><img src="images/chart.bmp"><img src="images/logo.svg"><script src="main.js"></script>`,
  'main.js': 'document.title = "Script ran";',
  'css/main.css': 'h1 { color: rgb(1, 2, 3); background: url(../images/paper.bmp); }',
  'images/chart.bmp': PIXEL,
  'images/paper.bmp': PIXEL,
  'images/logo.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>',
};

/** Runs in the page. */
function describePage() {
  const { document, getComputedStyle, origin } = globalThis;
  return {
    origin,
    title: document.title,
    color: getComputedStyle(document.querySelector('h1')).color,
    imageWidths: [...document.images].map((image) => image.naturalWidth),
  };
}

/** `imageOrigin` is where the bitmaps should come from, if that is not the app. */
async function assertLoads(t, storage, imageOrigin) {
  for (const [name, content] of Object.entries(REPORT)) await storage.save(`reports/7/${name}`, content);
  const view = storageView(storage, { attachment: false });
  const app = await serve(t, new Router().get('/media/:token/*path', links.verifyFolder, view).routes());
  const base = links.signFolder('/media/:token/reports/7', { expiresIn: 3600 });

  const page = await newPage(t);
  const [background] = await Promise.all([
    page.waitForResponse((response) => response.url().includes('/paper.bmp') && response.status() !== 302),
    page.goto(`${app.url}${base}index.html`),
  ]);
  t.is(background.status(), 200);
  t.is(new URL(background.url()).origin, imageOrigin ?? app.url);
  t.is(await background.finished(), null);

  // A sandboxed page has no origin, and its script has not changed the title.
  const expected = { origin: 'null', title: 'Report', color: 'rgb(1, 2, 3)', imageWidths: [1, 7] };
  t.deepEqual(await page.evaluate(describePage), expected);
}

testWith('chromium')('a report loads from disk, and stays sandboxed', async (t) => {
  await assertLoads(t, new FileSystemStorage({ root: await folder(t) }));
});

testWithStore('minio', 'chromium')('a report loads from S3, and stays sandboxed', async (t) => {
  const { storage, endpoint } = await newBucket(t);
  await assertLoads(t, storage, endpoint);
});
