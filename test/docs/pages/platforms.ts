import Koa from 'koa';
import { downloadView } from 'koa-downloadview';
import serverless from 'serverless-http';
import { noise } from '../../helpers/files.js';
import { example } from '../../helpers/manual.js';

example('platforms', 'serverless(', async (t, run) => {
  const app = new Koa();
  const bytes = noise(1000);
  app.use(downloadView(() => globalThis.storage.file('a.bin')));
  const { handler, storage } = await run({ globals: { app } });
  await storage.save('a.bin', bytes);
  const event = { version: '2.0', rawPath: '/', requestContext: { http: { method: 'GET' } } };
  t.like(await handler(event, {}), { statusCode: 200, body: bytes.toString('base64') });
  // This is the corruption that the manual warns of.
  t.like(await serverless(app)(event, {}), { isBase64Encoded: false, body: bytes.toString() });
});
