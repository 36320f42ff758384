// The body goes straight to the socket while it can, and still behaves as any other stream.
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, LocalFile } from '../../lib/index.js';
import { afterwards, KOAS, serveOn } from '../helpers/app.js';
import { begin, finish, until } from '../helpers/client.js';
import { folder, noise } from '../helpers/files.js';

// It is larger than the buffers of a socket, so a client that does not read holds the download up.
const CONTENT = noise(20_000_000);

/** Ways to get a stream's bytes beside its first consumer. Each keeps the chunks that it is given. */
const TAPS = {
  'a second pipe': (body) => buffer(body.pipe(new PassThrough())),
  'a listener for data': (body) => {
    const chunks = [];
    body.on('data', (chunk) => chunks.push(chunk));
    return new Promise((resolve) => body.on('end', () => resolve(Buffer.concat(chunks))));
  },
  'an iterator': (body) => buffer(body),
};

for (const [koa, Koa] of KOAS) {
  const start = async (t, act) => {
    const root = await folder(t, { a: CONTENT });
    const view = downloadView(() => new LocalFile('a', { root }));
    return serveOn(Koa, t, afterwards(act), view);
  };

  for (const [name, tap] of Object.entries(TAPS)) {
    test.serial(`${koa}: ${name} in the same tick as the pipe to the response gets every byte`, async (t) => {
      let copy;
      const app = await start(t, (ctx) => {
        ctx.respond = false;
        ctx.body.pipe(ctx.res);
        copy = tap(ctx.body);
      });
      t.true((await app.get()).body.equals(CONTENT));
      t.true((await copy).equals(CONTENT));
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'completed', bytesSent: CONTENT.length }]);
    });

    test.serial(`${koa}: ${name} that is added midway gets the rest`, async (t) => {
      let body;
      const app = await start(t, (ctx) => (body = ctx.body));
      const response = await begin(app.url);
      const rest = CONTENT.subarray(body.bytesSent);
      const copy = tap(body);
      t.true((await finish(response)).body.equals(CONTENT));
      t.true(rest.length > 0 && (await copy).equals(rest));
    });
  }

  test.serial(`${koa}: after unpipe(), the response gets nothing more`, async (t) => {
    let copy;
    const app = await start(t, async (ctx) => {
      ctx.respond = false;
      ctx.body.pipe(ctx.res);
      ctx.body.unpipe(ctx.res);
      copy = await buffer(ctx.body);
      ctx.res.setHeader('Content-Length', 2).end('ok');
    });
    t.is((await app.get()).text, 'ok');
    t.true(copy.equals(CONTENT));
  });
}
