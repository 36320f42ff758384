import { HttpFile } from 'koa-downloadview';
import { listen } from '../../helpers/app.js';
import { example, testedElsewhere } from '../../helpers/manual.js';

example('offloading', 'withXAccelRedirect', async (t, run) => {
  const { get } = await run();
  const headers = { 'x-accel-redirect': '/protected/report.pdf' };
  t.like(await get('/a'), { headers: { ...headers, 'x-accel-limit-rate': '150000' } });
  t.like(await get('/b'), { headers });
});

example('offloading', 'remote:', async (t, run) => {
  const origin = await listen(t, (_req, res) => res.end('hello'));
  const { get, router } = await run({ replace: { 'https://acme.s3.eu-west-1.amazonaws.com': origin.url } });
  router.get('/', () => new HttpFile(`${origin.url}/a.txt`));
  t.is((await get()).headers['x-accel-redirect'], `/_remote?${origin.url}/a.txt`);
});

// The tests of interceptDownloads() in test/offload run this one.
testedElsewhere('docs/offloading.md', 'X-LiteSpeed-Location');
