// What the app is told when a response breaks off.
import { once } from 'node:events';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import test from 'ava';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { afterwards, http2Session, KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';

const PHOTO = noise(250_000);
const { NGHTTP2_NO_ERROR, NGHTTP2_CANCEL } = http2.constants;

/** With a window of 1,000 bytes, even a file that is sent in one write has to wait for the client. */
async function narrowSession(t, app) {
  const session = await http2Session(t, app);
  await new Promise((resolve) => session.settings({ initialWindowSize: 1000 }, resolve));
  return session;
}

async function* failMidway(res, failure) {
  yield 'first';
  await until(() => res.headersSent);
  throw failure;
}

for (const [koa, Koa] of KOAS) {
  for (const size of [60_000, PHOTO.length]) {
    test(`${koa}: RST_STREAM(NO_ERROR) during a file of ${size} bytes is aborted`, async (t) => {
      const view = downloadView(() => new VirtualFile(PHOTO.subarray(0, size), { name: 'a' }));
      const { app, outcomes, errors } = await serveOn(Koa, t, view);
      const session = await narrowSession(t, app);
      const stream = session.request();
      await once(stream, 'readable');
      stream.close(NGHTTP2_NO_ERROR);
      await until(() => outcomes.length > 0);
      stream.destroy();
      t.like(outcomes, [{ result: 'aborted', error: undefined }]);
      t.deepEqual(errors, []);
    });
  }

  for (const [size, taken] of [
    [60_000, 40_000],
    [250_000, 229_000],
  ]) {
    test(`${koa}: bytesSent covers the ${taken} of ${size} bytes that a client took before it left`, async (t) => {
      const root = await folder(t, { a: PHOTO.subarray(0, size) });
      const { app, outcomes } = await serveOn(
        Koa,
        t,
        downloadView(() => new LocalFile('a', { root })),
      );
      const session = await narrowSession(t, app);
      const stream = session.request().on('error', () => {});
      let received = 0;
      stream.on('data', (chunk) => {
        received += chunk.length;
        if (received >= taken) stream.close(NGHTTP2_CANCEL);
      });
      await until(() => outcomes.length > 0);
      t.is(outcomes[0].result, 'aborted');
      t.true(outcomes[0].bytesSent >= taken);
    });
  }

  test(`${koa}: the app hears of the error of a stream that replaced a download`, async (t) => {
    const failure = new Error('boom');
    const replace = afterwards((ctx) => (ctx.body = Readable.from(failMidway(ctx.res, failure))));
    const app = await serveOn(
      Koa,
      t,
      replace,
      downloadView(() => plainFile(PHOTO)),
    );
    void app.get().catch(() => {});
    await until(() => app.errors.length > 0);
    t.is(app.errors[0], failure);
  });

  test(`${koa}: over HTTP/2 too, the app hears of the error of a stream that replaced a download`, async (t) => {
    const failure = new Error('boom');
    const replace = afterwards((ctx) => (ctx.body = Readable.from(failMidway(ctx.res, failure))));
    const { app, errors } = await serveOn(
      Koa,
      t,
      replace,
      downloadView(() => plainFile(PHOTO)),
    );
    const stream = (await narrowSession(t, app)).request().on('error', () => {});
    await until(() => errors.length > 0);
    stream.destroy();
    t.is(errors[0], failure);
  });
}
