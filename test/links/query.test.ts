// What gateways, proxies and clients do to the query of a signed link.
import { syncBuiltinESMExports } from 'node:module';
import crypto from 'node:crypto';
import test from 'ava';
import Koa3 from 'koa';
import serverlessHttp from 'serverless-http';
import { signedLinks } from '../../lib/index.js';
import { KOAS, serve, serveOn } from '../helpers/app.js';
import { hostApp } from '../helpers/hosts.js';

const links = signedLinks({ secrets: ['s'.repeat(32)] });
const showQuery = (ctx) => (ctx.body = { ...ctx.query, expires: undefined, signature: undefined });

for (const [koa, Koa] of KOAS) {
  test(`${koa}: no padding or spelling hides a signed parameter from the route`, async (t) => {
    const app = await serveOn(Koa, t, links.verify, showQuery);
    const padded = links.sign('/a?preview=1').replace('?', `?${'&'.repeat(1000)}`);
    t.is((await app.get(padded)).text, '{"preview":"1"}');
    t.is((await app.get(links.sign('/a?%3Fb=1').replace('%3F', '?'))).text, '{"?b":"1"}');
  });
}

test("a link opens through API Gateway's REST events, which lose the order of a query", async (t) => {
  const handler = serverlessHttp(new Koa3().use(links.verify).use(showQuery));
  const { searchParams } = new URL(links.sign('/once/7?token=abc&b=2&utm_id=3&b=1'), 'http://app.test');
  const names = [...new Set(searchParams.keys())];
  for (const order of [names.toSorted(), names.toReversed()]) {
    const query = Object.fromEntries(order.map((name) => [name, searchParams.getAll(name)]));
    const event = { httpMethod: 'GET', path: '/once/7', multiValueQueryStringParameters: query };
    t.like(await handler(event, {}), { statusCode: 200, body: '{"b":["2","1"],"token":"abc","utm_id":"3"}' });
  }
});

test('a space that arrives bare does not spoil a link', async (t) => {
  const { ask } = await hostApp(t, 'serverless-http', Koa3, links.verify, showQuery);
  for (const space of [' ', '\xa0', '\ufeff']) {
    t.is((await ask({ path: decodeURI(links.sign(`/a${space}b.pdf`)) })).status, 200);
  }
  // Node reads a target as Latin-1, in which the UTF-8 of "à" ends in a no-break space.
  const overHttp2 = await hostApp(t, 'HTTP/2', Koa3, links.verify, showQuery);
  t.is((await overHttp2.ask({ path: `${links.sign('/a')}&utm_campaign=voil\xc3\xa0` })).status, 200);
});

test('a semicolon is encoded, because Traefik turns a bare one into &', async (t) => {
  const app = await serve(t, links.verify, showQuery);
  t.is((await app.get(links.sign('/a?b=1;2').replaceAll(';', '&'))).text, '{"b":"1;2"}');
});

test.serial('a forged link with 8,000 pairs costs one HMAC', async (t) => {
  const app = await serve(t, links.verify, showQuery);
  const forged = links.sign('/a').replace('?', `?${'_ga&'.repeat(10)}${'a&'.repeat(7900)}`);
  const { createHmac } = crypto;
  let count = 0;
  crypto.createHmac = (...args) => (count++, createHmac(...args));
  syncBuiltinESMExports();
  t.teardown(() => ((crypto.createHmac = createHmac), syncBuiltinESMExports()));
  t.is((await app.get(forged)).status, 403);
  t.is(count, 1);
});

test('a link may have many pairs, unless their escapes are malformed', async (t) => {
  const app = await serve(t, links.verify, showQuery);
  t.is((await app.get(`${links.sign(`/a?${'id=1&'.repeat(1500)}`)}&utm_id=1`)).status, 200);
  t.throws(() => links.sign(`/a?${'id=%FF&'.repeat(300)}`), { message: /every escape must be UTF-8/ });
});
