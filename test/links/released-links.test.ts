// Each of these links was made by every release up to 0.2.0, with the secret below.
import querystring from 'node:querystring';
import test from 'ava';
import { signedLinks } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';

const links = signedLinks({ secrets: ['o'.repeat(32)] });
const RELEASED = [
  '/shared/a.txt?z=1&b=2&z=0&a&expires=4102444800000&signature=eymNptpHO7U6RIG38-_eudChnVzScPRW6ef1eodLtFM',
  '/shared/a.txt?&b=1&&a=2&&expires=4102444800000&signature=1L5n35aArOPaKfykGUumlBhPkYKFiDc-FPC4PMja3Pk',
  '/shared/a.txt?=&=1&a=b=c&expires=4102444800000&signature=XD9BOBfF16XTa79HYxSNfkZwmv5a0TZbTJrPxeZUVE0',
  '/shared/a.txt?q=1;2&r=a+b%2Bc&s=%E9&t=%25&expires=4102444800000&signature=XZOuEwkcjgsJN8FdcYH5H1HkBQxs8cPdzqKzoY6s7vA',
  '/shared/a.txt??b=1&expires=4102444800000&signature=TefVrEoPdyRaw6Q3O5zd77ni4OHDZUWJYekB7GcHVEE',
  '/shared/a%20b/100%25.txt?expires=4102444800000&signature=7WpQkqr0Z3nWTGHMULbgTCfB7joloIKNo8VzFcF3Msg',
  '/shared/caf%E9/%ff%20.txt?expires=4102444800000&signature=nLR9Uhq2GZxn_-mqbvO2vHvW8ufLhAWMGLDkhWFNkDg',
  '/shared/a%2Fb/%7e%41.txt?expires=4102444800000&signature=zezoTs_EwLdCWcTSy2U4ZuYGEZbVX2UYYoyo9ZCUeQ4',
  '/shared//%E5%A0%B1%E5%91%8A%20[1]|^.txt?expires=4102444800000&signature=7ZeJ8tSzIQ6__KMImJzEXmVxgxzGcsJUZ3GqlS3mLEI',
  '/shared/a.txt?utm_source=ours&b=1&expires=4102444800000&signature=9qp05QZBiLQ82U4JvqLrMWVoMJ-lQP3qS7lxZUPsPTA',
];

for (const [koa, Koa] of KOAS) {
  test(`${koa}: released links open, with the query that was signed`, async (t) => {
    const app = await serveOn(Koa, t, links.verify, (ctx) => (ctx.body = { ...ctx.query }));
    for (const link of RELEASED) {
      const signed = JSON.stringify(querystring.parse(link.slice(link.indexOf('?') + 1)));
      t.like(await app.get(link), { status: 200, text: signed }, link);
      t.like(await app.get(`${link}&fbclid=x`), { status: 200, text: signed }, link);
    }
  });
}
