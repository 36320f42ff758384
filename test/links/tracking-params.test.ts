import test from 'ava';
import fc from 'fast-check';
import { signedLinks } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { anyText, forAll } from '../helpers/property.js';

const secrets = ['s'.repeat(32)];

async function start(t, options) {
  const links = signedLinks({ secrets, ...options });
  const app = await serve(
    t,
    (ctx, next) => (ctx.URL, next()),
    links.verify,
    (ctx) => {
      ctx.body = [ctx.url, ctx.originalUrl, ctx.URL.pathname + ctx.URL.search];
    },
  );
  /** The URL as the route sees it, or the status. */
  const seen = async (link) => {
    const { status, text } = await app.get(link);
    return status === 200 ? [...new Set(JSON.parse(text))].join(' ') : status;
  };
  return { sign: links.sign, seen };
}

test('tracking parameters may be added anywhere, and the route does not see them', async (t) => {
  const { sign, seen } = await start(t);
  const link = sign('/a?b=1');
  for (const tagged of [
    `${link}&utm_source=mail&fbclid=x`,
    link.replace('?', '?utm_medium=a&'),
    link.replace('&', '&gclid=1&'),
  ]) {
    t.is(await seen(tagged), link);
  }
  t.is(await seen(`${link}&other=1`), 403);
});

test('a tracking parameter that was signed stays signed', async (t) => {
  const { sign, seen } = await start(t);
  const link = sign('/a?utm_source=ours');
  for (const tagged of [link, `${link}&utm_source=theirs`, link.replace('?', '?utm_id=1&')]) {
    t.is(await seen(tagged), link);
  }
  for (const changed of [link.replace('ours', 'theirs'), link.replace('utm_source=ours&', '')]) {
    t.is(await seen(changed), 403);
  }
});

test('ignoreParams replaces the list, and never covers the expiry', async (t) => {
  const [strict, all] = [await start(t, { ignoreParams: [] }), await start(t, { ignoreParams: ['*'] })];
  const link = strict.sign('/a');
  t.deepEqual([await strict.seen(`${link}&utm_source=a`), await all.seen(`${link}&expires=9`)], [403, 403]);
  await forAll(
    t,
    [fc.array(anyText, { maxLength: 3 })],
    async (names) => {
      const added = names.map((name) => `&x${encodeURIComponent(name.toWellFormed())}=1`).join('');
      return (await all.seen(link + added)) === link;
    },
    100,
  );
});

test('expiresAt gives the same link each time', async (t) => {
  const { sign, seen } = await start(t);
  t.is(sign('/a', { expiresAt: new Date('2100-01-01Z') }), sign('/a', { expiresAt: '2100-01-01T00:00:00Z' }));
  t.is(await seen(sign('/a', { expiresAt: new Date(Date.now() - 1) })), 403);
  t.throws(() => sign('/a', { expiresAt: new Date(), expiresIn: 1 }), { message: /not both/ });
  for (const expiresAt of [null, 4e12]) {
    t.throws(() => sign('/a', { expiresAt }), { message: /"expiresAt" must be/ });
  }
});
