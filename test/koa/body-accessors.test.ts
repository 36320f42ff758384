// Earlier middleware has defined `ctx.response.body` for itself.
import test from 'ava';
import { downloads, downloadView } from '../../lib/index.js';
import { afterwards, beforehand, KOAS, serveOn } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

const LARGE = 'x'.repeat(300_000);

for (const [koa, Koa] of KOAS) {
  for (const configurable of [true, false]) {
    test(`${koa}: an accessor that is ${configurable ? '' : 'not '}configurable works beside ours`, async (t) => {
      const seen = [];
      const define = beforehand(({ response }) => {
        const koas = Object.getPrototypeOf(response);
        Object.defineProperty(response, 'body', {
          configurable,
          get: () => Reflect.get(koas, 'body', response),
          set(body) {
            seen.push(body);
            Reflect.set(koas, 'body', body?.constructor === Object ? { data: body } : body, response);
          },
        });
      });
      const deny = afterwards((ctx) => ctx.query.deny && (ctx.status = 403));
      const view = downloadView((ctx) => {
        if (ctx.path === '/json') ctx.body = { a: 1 };
        else return ctx.path !== '/none' && plainFile(ctx.path === '/large' ? LARGE : 'small');
      });
      const app = await serveOn(Koa, t, define, deny, downloads(), view);
      t.like(await app.get('/json'), { status: 200, text: '{"data":{"a":1}}' });
      t.like(await app.get('/small'), { status: 200, text: 'small' });
      t.is(String(seen.at(-1)), 'small');
      t.like(await app.get('/large'), { text: LARGE, headers: { 'content-length': '300000' } });
      t.like(await app.get('/small', { range: 'bytes=1-' }), { status: 206, text: 'mall' });
      t.like(await app.get('/small', { 'if-none-match': '"v1"' }), {
        status: 304,
        headers: { etag: '"v1"' },
      });
      t.like(await app.get('/large?deny=1'), { status: 403, text: 'Forbidden' });
      t.is((await app.get('/none')).status, 404);
    });
  }
}
