// nginx and Caddy give two files of one size and one second the same ETag. The app's ETag tells them apart.
import { utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { downloadView, LocalFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { until } from '../helpers/client.js';
import { folder } from '../helpers/files.js';
import { expectOnlyOffloads, front, FRONTS, nginxWith } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const SECOND = 1_700_000_000;
const ANN = { cookie: 'user=ann' };
const BOB = { cookie: 'user=bob' };

/** An app that gives each user their own file at one URL. All versions of all files share a size and a second. */
async function twinsApp(t, server, options?) {
  const mediaRoot = await folder(t);
  async function write(user, version) {
    const path = join(mediaRoot, `${user}.txt`);
    await writeFile(path, `${user} ${version}`);
    await utimes(path, SECOND, SECOND + version / 10);
  }
  await write('ann', 1);
  await write('bob', 1);
  const view = downloadView((ctx) => new LocalFile(`${ctx.cookies.get('user')}.txt`, { root: mediaRoot }), {
    attachment: false,
    ...options,
  });
  return { mediaRoot, write, app: await serve(t, FRONTS[server].offload({ mediaRoot }), view) };
}

async function visitor(t, site) {
  const page = await newPage(t);
  return async (user) => {
    await page.context().addCookies([{ name: 'user', value: user, url: site.url }]);
    await page.goto('about:blank');
    await page.goto(`${site.url}/mine`);
    return page.locator('pre').textContent();
  };
}

for (const server of ['nginx', 'caddy']) {
  const { packages } = FRONTS[server];
  const test = testWith(...packages);

  testWith('chromium', ...packages)(`${server}: a browser shows each user's own, newest file`, async (t) => {
    const { app, mediaRoot, write } = await twinsApp(t, server);
    expectOnlyOffloads(t, app);
    const visitAs = await visitor(t, await front(t, server, app, { mediaRoot }));
    t.is(await visitAs('ann'), 'ann 1');
    t.is(await visitAs('bob'), 'bob 1');
    await write('bob', 2);
    t.is(await visitAs('bob'), 'bob 2');
    t.is(await visitAs('bob'), 'bob 2');
    await until(() => app.outcomes.some(({ status }) => status === 304));
  });

  test(`${server}: a client that still holds the proxy's ETag gets its own file, and the app's ETag`, async (t) => {
    const { app, mediaRoot } = await twinsApp(t, server);
    const site = await front(t, server, app, { mediaRoot });
    // A request with only a date is left to the proxy, which then shows its own ETag.
    const old = await site.get('/', { ...ANN, 'if-modified-since': new Date(0).toUTCString() });
    const { etag } = (await app.get('/', BOB)).headers;
    for (const held of [old.headers.etag, `W/${old.headers.etag}`, `"other", ${old.headers.etag}`]) {
      const conditions = { 'if-none-match': held, 'if-modified-since': old.headers['last-modified'] };
      t.like(await site.get('/', { ...BOB, ...conditions }), {
        status: 200,
        text: 'bob 1',
        headers: { etag },
      });
    }
    const resume = { ...BOB, range: 'bytes=2-' };
    t.is((await site.get('/', { ...resume, 'if-range': old.headers.etag })).status, 200);
    t.is((await site.get('/', { ...resume, 'if-match': old.headers.etag })).status, 412);
  });

  test(`${server}: the app's ETag holds in weak forms and lists, and only for its own file`, async (t) => {
    const { app, mediaRoot } = await twinsApp(t, server);
    const site = await front(t, server, app, { mediaRoot });
    const { etag } = (await site.get('/', ANN)).headers;
    for (const [conditions, forAnn, forBob] of [
      [{ 'if-none-match': `W/${etag}` }, 304, 200],
      [{ 'if-none-match': `"other", ${etag}` }, 304, 200],
      [{ range: 'bytes=2-', 'if-range': etag }, 206, 200],
      [{ range: 'bytes=2-', 'if-match': `"other", ${etag}` }, 206, 412],
      [{ range: 'bytes=2-', 'if-match': '*' }, 206, 206],
    ]) {
      t.is((await site.get('/', { ...ANN, ...conditions })).status, forAnn, JSON.stringify(conditions));
      t.is((await site.get('/', { ...BOB, ...conditions })).status, forBob, JSON.stringify(conditions));
    }
  });

  test(`${server}: a download with its own lastModified resumes by the date that is shown`, async (t) => {
    const { app, mediaRoot } = await twinsApp(t, server, { lastModified: new Date('2020-01-01') });
    const site = await front(t, server, app, { mediaRoot });
    const date = (await site.get('/', ANN)).headers['last-modified'];
    t.is((await site.get('/', { ...ANN, range: 'bytes=2-', 'if-unmodified-since': date })).status, 206);
  });
}

testWith('chromium', 'nginx')('behind the two-line nginx config, a browser revalidates', async (t) => {
  const { app, mediaRoot } = await twinsApp(t, 'nginx');
  expectOnlyOffloads(t, app);
  const site = await nginxWith(
    t,
    `location /protected/ { internal; alias ${mediaRoot}/; } location / { proxy_pass ${app.url}; }`,
  );
  const page = await newPage(t);
  await page.context().addCookies([{ name: 'user', value: 'ann', url: site.url }]);
  await page.goto(`${site.url}/page`);
  const statuses = await page.evaluate(async () => {
    const { headers } = await fetch('/mine');
    const etag = headers.get('etag');
    const requests = [
      { 'if-none-match': etag, 'if-modified-since': headers.get('last-modified') },
      { range: 'bytes=2-', 'if-range': etag },
      { range: 'bytes=2-', 'if-match': etag },
    ];
    return Promise.all(requests.map(async (one) => (await fetch('/mine', { headers: one })).status));
  });
  t.deepEqual(statuses, [304, 206, 206]);
});
