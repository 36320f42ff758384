// Ways in which one link could open a file that it was not made for.
import Router from '@koa/router';
import test from 'ava';
import { MemoryStorage, signedLinks } from '../../lib/index.js';
import { KOAS } from '../helpers/app.js';
import { hostApp } from '../helpers/hosts.js';
import { anyText, forAll } from '../helpers/property.js';

const links = signedLinks({ secrets: ['s'.repeat(32)] });
const linkTo = (key) => links.sign(`/shared/${key.split('/').map(encodeURIComponent).join('/')}`);

/** Gives a function that tells what the route saw of a target, or the status if it was not reached. */
async function start(t, host, Koa) {
  const show = (ctx) => (ctx.body = JSON.stringify(ctx.params.path ?? ctx.query.key));
  const router = new Router().get('/shared/*path', links.verify, show).get('/', links.verify, show);
  const { ask } = await hostApp(t, host, Koa, router.routes());
  return async (path, headers) => {
    const { status, body } = await ask({ path, headers });
    return status === 200 ? JSON.parse(body) : status;
  };
}

for (const [koa, Koa] of KOAS) {
  test(`${koa}: a path that hides in the host of an HTTP/2 target is refused`, async (t) => {
    const seen = await start(t, 'HTTP/2', Koa);
    const link = linkTo('a.txt');
    t.is(await seen(link), 'a.txt');
    t.is(await seen(`http://localhost\\shared\\secret.txt?${link}`, { ':scheme': 'x' }), 403);
  });

  test(`${koa}: a query that hides in the host of an HTTP/1.1 target is refused`, async (t) => {
    const seen = await start(t, 'HTTP/1.1', Koa);
    const link = links.sign('/?key=a');
    t.is(await seen(`http://localhost:80${link}`), 'a');
    t.is(await seen(`http://localhost?key=secret&${link}`), 403);
  });
}

test('a malformed escape does not keep the router from decoding the rest of a name', async (t) => {
  const seen = await start(t, 'HTTP/1.1', KOAS[1][1]);
  t.is(await seen(linkTo('a b/100%.txt').replace('%25', '%')), 403);
  t.is(await seen(linkTo('a b/%FF.txt').replace('%25', '%')), 403);
  t.is(await seen(linkTo('a/100%.txt').replace('%25', '%')), 'a/100%.txt');
  t.is(await seen(links.sign('/shared/a b/%FF.txt')), 'a b/%FF.txt');
});

test('sign refuses a path from which a URL parser would remove a segment', (t) => {
  for (const url of [
    '/shared/alice/../bob/tax.txt',
    '/shared/alice/%2E%2e/bob/tax.txt',
    '/shared/alice\\..\\bob/tax.txt',
    '/shared/./a',
    '/shared/alice/..?a=1',
    'https://app.test/shared/alice/../bob/tax.txt',
  ]) {
    t.throws(() => links.sign(url), { instanceOf: TypeError, message: /no "\." or "\.\." segment/ }, url);
  }
  for (const url of ['/\\alice/a.txt', '///alice/a.txt']) {
    t.throws(() => links.sign(url), { instanceOf: TypeError, message: /one slash/ }, url);
  }
  t.regex(links.sign('//cdn.test/a..b/...?up=/../#/../'), /^\/\/cdn\.test\/a\.\.b\/\.\.\.\?up=\/\.\.\/&/);
});

test('sign drops no character of a name', async (t) => {
  const seen = await start(t, 'HTTP/1.1', KOAS[1][1]);
  for (const key of ['ali\tce/a.txt', 'alice/.\n./bob/a.txt', 'a.txt  ', 'alice/.. ']) {
    t.is(await seen(links.sign(`/shared/${key}`)), key);
  }
});

test('every key that a storage accepts can be signed, and reaches the route', async (t) => {
  const seen = await start(t, 'HTTP/1.1', KOAS[1][1]);
  await forAll(t, [anyText], async (wanted) => {
    const key = await new MemoryStorage().save(wanted, 'x').catch(() => undefined);
    return key === undefined || (await seen(linkTo(key))) === key;
  });
});
