import { readFile } from 'node:fs/promises';
import test from 'ava';
import { downloadView, FileNotFoundError } from '../../lib/index.js';
import { KOAS, serve, serveOn } from '../helpers/app.js';

for (const nothing of [undefined, null, false]) {
  test(`${nothing} is 404`, async (t) => {
    const app = await serve(
      t,
      downloadView(async () => nothing),
    );
    t.like(await app.get(), { status: 404, text: 'Not Found' });
    t.true(app.errors[0] instanceof FileNotFoundError);
  });
}

test('a view may answer the request itself', async (t) => {
  const app = await serve(
    t,
    downloadView((ctx) => ctx.redirect('/login')),
  );
  t.like(await app.get(), { status: 302, headers: { location: '/login' } });
});

test('a path where a file source belongs is an error that says so', async (t) => {
  const app = await serve(
    t,
    downloadView(() => '/etc/hostname'),
  );
  t.is((await app.get()).status, 500);
  t.regex(app.errors[0].message, /new LocalFile\(path\).*returned string/);
});

test('the message of a FileNotFoundError stays in the app', async (t) => {
  const app = await serve(
    t,
    downloadView(() => Promise.reject(new FileNotFoundError('no /srv/a'))),
  );
  t.like(await app.get(), { status: 404, text: 'Not Found' });
});

for (const [koa, Koa] of KOAS) {
  test(`${koa}: the app's own ENOENT is no 404`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView(() => readFile('/no/such/config.json')),
    );
    t.is((await app.get()).status, 500);
    t.is(app.errors[0].cause.code, 'ENOENT');
  });
}
