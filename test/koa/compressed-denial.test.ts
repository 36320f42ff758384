import test from 'ava';
import compress from 'koa-compress';
import { downloadView } from '../../lib/index.js';
import { afterwards, KOAS, serveOn } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

for (const [koa, Koa] of KOAS) {
  test(`${koa}: the denial of a compressed download does not claim to be compressed`, async (t) => {
    const deny = afterwards((ctx) => {
      t.is(ctx.response.get('Content-Encoding'), 'gzip');
      ctx.status = 403;
    });
    const view = downloadView(() => plainFile('a'.repeat(5000)));
    const app = await serveOn(Koa, t, deny, compress(), view);
    const response = await app.get('/', { 'accept-encoding': 'gzip' });
    t.like(response, { status: 403, text: 'Forbidden', headers: { 'content-encoding': undefined } });
  });
}
