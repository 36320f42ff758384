import { gunzipSync } from 'node:zlib';
import { VirtualFile } from 'koa-downloadview';
import { example, REPORT } from '../../helpers/manual.js';

example('overview', 'compress()', async (t, run) => {
  const { get, router, storage } = await run();
  router.get('/files/:key', (ctx) => storage.file(ctx.params.key));
  router.get('/text', () => new VirtualFile(REPORT, { name: 'a.txt' }));
  const asked = { origin: 'https://app.example.com', 'accept-encoding': 'gzip' };
  const cors = { 'access-control-allow-origin': asked.origin };
  t.like(await get('/files/report.pdf', asked), {
    headers: { ...cors, 'x-accel-redirect': '/protected/report.pdf' },
  });
  t.like(await get('/files/none', asked), { status: 404, text: '{"error":"Not Found"}', headers: cors });
  t.is(String(gunzipSync((await get('/text', asked)).body)), REPORT);
});
