import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { afterwards, KOAS, pathOf, serveOn } from '../helpers/app.js';
import { abandon, begin, finish, until } from '../helpers/client.js';
import { folder, noise } from '../helpers/files.js';

const FILES = Object.fromEntries([0, 1, 2].map((seed) => [seed, noise(9_000_000 + seed, seed)]));

for (const [koa, Koa] of KOAS) {
  const start = async (t, ...outer) => {
    const root = await folder(t, FILES);
    return serveOn(
      Koa,
      t,
      ...outer,
      downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
    );
  };

  test.serial(
    `${koa}: no reused buffer reaches another client, among stalled and leaving ones`,
    async (t) => {
      const app = await start(t);
      const stalled = await Promise.all(Array.from({ length: 15 }, () => begin(`${app.url}/0`)));
      for (let round = 0; round < 3; round++) {
        const leaving = Array.from({ length: 10 }, () => abandon(`${app.url}/2`));
        for (const { body } of await Promise.all(Array.from({ length: 12 }, () => app.get('/1')))) {
          t.true(body.equals(FILES[1]));
        }
        await Promise.all(leaving);
      }
      for (const response of stalled) t.true((await finish(response)).body.equals(FILES[0]));
    },
  );

  for (const [who, tap] of Object.entries({
    'a listener for data': (ctx, keep) => ctx.body.pause().on('data', keep),
    'a patch of res.write': ({ res }, keep) => {
      const write = res.write.bind(res);
      res.write = (chunk, ...rest) => (keep(chunk), write(chunk, ...rest));
    },
  })) {
    test.serial(`${koa}: ${who} gets chunks that it may keep`, async (t) => {
      const kept = [];
      const app = await start(
        t,
        afterwards((ctx) => tap(ctx, (chunk) => kept.push(chunk))),
      );
      t.true((await app.get('/1')).body.equals(FILES[1]));
      t.true(Buffer.concat(kept).equals(FILES[1]));
    });
  }

  test.serial(`${koa}: middleware further out can read the body as any stream`, async (t) => {
    const app = await start(
      t,
      afterwards(async (ctx) => (ctx.body = await buffer(ctx.body))),
    );
    t.true((await app.get('/1')).body.equals(FILES[1]));
  });
}

for (const [koa, Koa] of KOAS) {
  test(`${koa}: middleware that waits for the body's end or error is released`, async (t) => {
    function* content(isFailing) {
      do yield noise(100_000);
      while (!isFailing);
      throw new Error('boom');
    }
    const events = [];
    const wait = afterwards(
      (ctx) => void ctx.body.on('end', () => events.push('end')).on('error', () => events.push('error')),
    );
    const app = await serveOn(
      Koa,
      t,
      wait,
      downloadView((ctx) => new VirtualFile(() => content(ctx.query.fail), { name: 'a' })),
    );
    t.false((await app.get('/?fail=1')).complete);
    await abandon(app.url);
    await until(() => events.length === 2 && app.outcomes.length === 2);
    t.deepEqual([events, app.errors.length], [['error', 'error'], 1]);
  });
}
