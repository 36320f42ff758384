import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import test from 'ava';
import { downloadView } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

const UPLOAD = noise(300_000);
const KEEP = { connection: 'keep-alive' };
const sink = () => new Writable({ write: (_chunk, _encoding, done) => done() });

async function readOneChunk(ctx) {
  for await (const chunk of ctx.req) return chunk;
}

for (const [koa, Koa] of KOAS) {
  for (const [what, route, status] of [
    ['throws 413 while it reads', (ctx) => readOneChunk(ctx).then(() => ctx.throw(413)), 413],
    ['fails in a pipeline', (ctx) => pipeline(ctx.req, createGunzip(), sink()), 500],
  ]) {
    test(`${koa}: a view that ${what} answers ${status}`, async (t) => {
      const app = await serveOn(Koa, t, downloadView(route));
      t.is((await app.post('/', KEEP, UPLOAD)).status, status);
      t.is(app.errors.length, 1);
    });
  }

  for (const [what, read] of [
    ['part of the upload', readOneChunk],
    ['all of the upload', (ctx) => buffer(ctx.req)],
  ]) {
    test(`${koa}: a view that reads ${what} still sends its file`, async (t) => {
      const content = noise(1_000_000);
      const view = downloadView((ctx) => read(ctx).then(() => plainFile(content)));
      const app = await serveOn(Koa, t, view);
      t.true((await app.post('/', KEEP, UPLOAD)).body.equals(content));
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'completed' }]);
    });
  }
}
