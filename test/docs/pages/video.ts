import { newPage } from '../../helpers/browser.js';
import { example, statusOf } from '../../helpers/manual.js';

example('video', 'playlistUrl', async (t, run) => {
  const { get, playlistUrl, storage } = await run();
  for (const key of ['7/master.m3u8', '7/low/0.ts', '70/master.m3u8']) {
    await storage.save(`videos/${key}`, key);
  }
  const url = playlistUrl(7);
  t.like(await get(url), { status: 200, text: '7/master.m3u8' });
  t.like(await get(url.replace('master.m3u8', 'low/0.ts')), { status: 200, text: '7/low/0.ts' });
  t.is(await statusOf(get(url.replace('/7/', '/70/'))), 403);
});

example(
  'video',
  'allow-scripts',
  async (t, run) => {
    const { url, links, storage } = await run();
    await storage.save('7/index.html', '<!doctype html><script src="main.js"></script>');
    await storage.save('7/main.js', 'document.title = `Ran in the origin ${origin}`;');
    const page = await newPage(t);
    await page.goto(`${url}${links.signFolder('/reports/:token/7', { expiresIn: 3600 })}index.html`);
    t.is(await page.title(), 'Ran in the origin null');
  },
  'chromium',
);
