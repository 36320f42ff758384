import test from 'ava';
import { downloadView } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

for (const [koa, Koa] of KOAS) {
  test(`${koa}: a logger sees no false status while the file is being opened`, async (t) => {
    const seen = [];
    const view = downloadView((ctx) => plainFile('a', { stat: async () => (seen.push(ctx.status), {}) }));
    t.like(await (await serveOn(Koa, t, view)).get(), { status: 200, text: 'a' });
    t.deepEqual(seen, [200]);
  });

  test(`${koa}: a denial while the file is being opened stands`, async (t) => {
    const view = downloadView((ctx) => plainFile('a', { stat: async () => ((ctx.status = 403), {}) }));
    t.like(await (await serveOn(Koa, t, view)).get(), { status: 403, text: 'Forbidden' });
  });
}
