import { objectView } from 'koa-downloadview';
import { newPage } from '../../helpers/browser.js';
import { until } from '../../helpers/client.js';
import { ANN, BOB, example, REPORT, statusOf } from '../../helpers/manual.js';

example('routes', 'downloadView(', async (t, run) => {
  const { get } = await run();
  const { text, headers } = await get('/report', ANN);
  t.is(text, REPORT);
  t.regex(headers['content-disposition'], /R%C3%A9sum%C3%A9\.pdf/);
  t.is(await statusOf(get('/report')), 401);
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
