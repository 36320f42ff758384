import assert from 'node:assert/strict';
import Router from '@koa/router';
import test from 'ava';
import fc from 'fast-check';
import Koa from 'koa';
import mount from 'koa-mount';
import { DownloadResponse, downloads, signedLinks } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { plainFile } from '../helpers/files.js';
import { anyText, forAll } from '../helpers/property.js';

const [OLD, NEW] = ['o'.repeat(32), Buffer.alloc(32, 'n')];
const links = signedLinks({ secrets: [OLD] });
const guarded = (t, { verify } = links) =>
  serve(t, downloads(), verify, () => new DownloadResponse(plainFile()));

test('a signed link opens, and resumes', async (t) => {
  const app = await guarded(t);
  t.is((await app.get(links.sign('/a?b=1'))).text, '0123456789');
  t.is((await app.get(links.sign('/a'), { range: 'bytes=8-' })).text, '89');
});

test('a link of format 1 keeps working', async (t) => {
  const link =
    '/files/a%20b.pdf?v=1&expires=4102444800000&signature=03rQ7roTvZ68eqlIMRKd1bsUha7k4gSR_Y5zpb3Q8Gc';
  t.is((await (await guarded(t)).get(link)).status, 200);
});

test('any change is 403', async (t) => {
  const app = await guarded(t);
  const link = links.sign('/files/a%2Fb?x=1&x=2%23');
  for (const changed of [
    '/files/a%2Fb?x=1&x=2%23',
    link.replace('/files', '/Files'),
    link.replace('/files', '/other/../files'),
    link.replace('%2F', '/'),
    link.replace('%23', '#'),
    link.replace('x=1&x=2%23', 'x=2%23&x=1'),
    link.replace('x=1&', ''),
    link.replace('expires=', 'expires=9'),
    link.replace(/&signature.*/, ''),
    link.replace(/.$/, 'é'.repeat(2)).replace(/é/g, '%C3%A9'),
    link.slice(0, -1),
    `${link}=`,
    `${link}&y=1`,
    `${link}&signature=x`,
    signedLinks({ secrets: [NEW] }).sign('/a'),
  ]) {
    t.like(await app.get(changed), { status: 403, text: 'This link is not valid' }, changed);
  }
});

test('a link expires, by default after 300 seconds', async (t) => {
  const before = Date.now();
  const expiry = Number(/expires=(\d+)/.exec(links.sign('/a'))[1]);
  t.true(expiry >= before + 300_000 && expiry <= Date.now() + 300_000);
  const app = await guarded(t);
  const link = links.sign('/a', { expiresIn: 1 });
  await until(async () => (await app.get(link)).status !== 200);
  t.like(await app.get(link), { status: 403, text: 'This link has expired' });
});

test('the first secret signs and all verify', async (t) => {
  const rotated = signedLinks({ secrets: [NEW, OLD] });
  t.is((await (await guarded(t, rotated)).get(links.sign('/a'))).status, 200);
  t.is((await (await guarded(t)).get(rotated.sign('/a'))).status, 403);
});

test('works under koa-mount and a router prefix, for names as a browser sends them', async (t) => {
  const router = new Router({ prefix: '/v1' }).get(
    '/:name',
    links.verify,
    (ctx) => (ctx.body = ctx.params.name),
  );
  const app = await serve(t, mount('/api', new Koa().use(router.routes())));
  for (const name of ['a b.pdf', 'résumé 報告 (1).pdf', '100% sure.txt', "it's [1]|^.txt"]) {
    for (const base of ['', app.url]) {
      const link = links.sign(`${base}/api/v1/${name}?q=é &r='#page=2`);
      t.true(link.startsWith(`${base}/api`) && link.endsWith('#page=2'));
      t.is(await (await fetch(new URL(link, app.url))).text(), name);
    }
  }
  t.is((await app.get(links.sign('/api/v1/é').replace('%C3%A9', '%c3%a9'))).text, 'é');
  t.is((await app.get(`/api${links.sign('/v1/a')}`)).status, 403);
});

test('whatever is signed verifies as a browser would request it, on the same host', async (t) => {
  const app = await guarded(t);
  const hasDotSegment = (text) => /(?:^|[/\\])\.\.?(?:$|[/\\?#])/.test(text);
  const texts = anyText.filter((text) => !/^[/\\]/.test(text) && !hasDotSegment(text));
  await forAll(t, [texts, fc.boolean()], async (text, hasQuery) => {
    const url = new URL(links.sign(`/${text}${hasQuery ? `?${text}` : ''}`), 'https://app.test');
    assert.equal(url.host, 'app.test');
    assert.equal((await app.get(url.pathname + url.search)).status, 200);
  });
});

test('wrong set-up is refused, and no secret is shown', (t) => {
  for (const secrets of [undefined, [], OLD, ['tooshort'], [OLD, undefined]]) {
    const { message } = t.throws(() => signedLinks({ secrets }), { message: /"secrets".*32 bytes or more/ });
    t.notRegex(message, /tooshort|ooo/);
  }
  t.throws(() => links.sign('a.pdf'), { message: /starts with a slash/ });
  t.throws(() => links.sign('/a?expires=1'), { message: /already has/ });
  t.throws(() => links.sign('/a', { expiresIn: '1h' }), {
    message: /"expiresIn" must be a whole number of seconds/,
  });
});

for (const [kind, enough, tooShort] of [
  ['ASCII text', 's'.repeat(32), 's'.repeat(31)],
  ['other text', 'é'.repeat(16), `${'é'.repeat(15)}s`],
  ['bytes', new Uint8Array(32), new Uint8Array(31)],
]) {
  test(`a secret of ${kind} needs 32 bytes`, (t) => {
    t.notThrows(() => signedLinks({ secrets: [enough] }));
    t.throws(() => signedLinks({ secrets: [tooShort] }), { message: /32 bytes or more/ });
  });
}
