// Another server sends a file only if the client is meant to get its bytes as they are stored.
import { PassThrough, Readable, Transform } from 'node:stream';
import { text } from 'node:stream/consumers';
import test from 'ava';
import {
  DownloadResponse,
  downloads,
  downloadUrl,
  downloadView,
  HttpFile,
  interceptDownloads,
  LocalFile,
  ProxiedDownloadResponse,
  xAccelRedirect,
  xSendfile,
} from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';

const PAID = 'paid secret';
const redact = (chunk) => String(chunk).replace('secret', '******');
const REDACTED = 'paid ******';

const idle = (_ctx, next) => next();
const listener = afterwards((ctx) => ctx.body.on('data', () => {}));
const sidePipe = afterwards((ctx) => ctx.body.pipe(new PassThrough()).resume());
const teaser = afterwards((ctx) => (ctx.body = Readable.from(['teaser'])));
const paymentRequired = afterwards((ctx) => (ctx.status = 402));
const redactor = afterwards((ctx) => {
  ctx.body = ctx.body.pipe(
    new Transform({ transform: (chunk, _encoding, done) => done(null, redact(chunk)) }),
  );
});
const redactorByHand = afterwards((ctx) => {
  const exit = new PassThrough();
  ctx.body.on('data', (chunk) => exit.write(redact(chunk))).on('end', () => exit.end());
  ctx.body = exit;
});
const backend = interceptDownloads(
  (download) => new ProxiedDownloadResponse(download, { 'X-Sendfile': download.file.name }),
);

const redacting = (Source) =>
  class extends Source {
    async open(options) {
      return Readable.from([redact(await text(await super.open(options)))]);
    }
  };

async function onDisk(t, interceptorFor) {
  const root = await folder(t, { a: PAID });
  return { interceptor: interceptorFor(root), Source: LocalFile, args: ['a', { root }] };
}

async function atOrigin(t, interceptorFor, options) {
  const { url } = await origin(t, (request, response) => sendBytes(request, response, Buffer.from(PAID)));
  return { interceptor: interceptorFor(url), Source: HttpFile, args: [`${url}/a`], options };
}

const WAYS = {
  nginx: (t) => onDisk(t, (mediaRoot) => xAccelRedirect({ mediaRoot, mediaUrl: '/p' })),
  'checkFile: false': (t) =>
    onDisk(t, (mediaRoot) => xSendfile({ mediaRoot, server: 'apache', checkFile: false })),
  "the app's interceptor": (t) => onDisk(t, () => backend),
  'the relay': (t) => atOrigin(t, (url) => xAccelRedirect({ remote: { origins: [url] } })),
  'a redirect': async (t) => {
    const way = await atOrigin(t, () => idle, { serveMethod: 'redirect' });
    const [url] = way.args;
    const Source = class extends HttpFile {
      url = () => url;
    };
    return { ...way, Source };
  },
};

const isHandedOver = ({ headers }) =>
  ['x-accel-redirect', 'x-sendfile', 'location'].some((name) => name in headers);

for (const [koa, Koa] of KOAS) {
  for (const [name, setUp] of Object.entries(WAYS)) {
    async function start(t, chainFor, fileFor = (Source, args) => new Source(...args)) {
      const { interceptor, Source, args, options } = await setUp(t);
      const view = downloadView(() => fileFor(Source, args), options);
      return serveOn(Koa, t, downloads(), ...chainFor(interceptor), view);
    }
    function assertSentByNode(t, response, expected) {
      t.like(response, expected);
      t.false(isHandedOver(response));
    }

    test(`${koa}, ${name}: listening alone leaves the file to the other server`, async (t) => {
      const app = await start(t, (interceptor) => [listener, interceptor, listener]);
      t.true(isHandedOver(await app.get()));
    });

    test(`${koa}, ${name}: a teaser is sent whole, and without the file's ETag`, async (t) => {
      for (const observer of [listener, sidePipe]) {
        const app = await start(t, (interceptor) => [interceptor, teaser, observer]);
        const expected = { status: 200, text: 'teaser', headers: { etag: undefined } };
        assertSentByNode(t, await app.get(), expected);
        assertSentByNode(t, await app.get('/', { range: 'bytes=1-2' }), expected);
        t.deepEqual(app.errors, []);
      }
    });

    test(`${koa}, ${name}: a teaser is the body of a 402`, async (t) => {
      for (const chainFor of [
        (interceptor) => [interceptor, paymentRequired, teaser, listener],
        (interceptor) => [paymentRequired, redactor, interceptor, teaser, listener],
      ]) {
        assertSentByNode(t, await (await start(t, chainFor)).get(), { status: 402, text: 'teaser' });
      }
    });

    test(`${koa}, ${name}: a redactor gets the file, above or below the interceptor`, async (t) => {
      for (const transform of [redactor, redactorByHand]) {
        for (const chainFor of [(one) => [one, transform], (one) => [transform, one]]) {
          assertSentByNode(t, await (await start(t, chainFor)).get(), { status: 200, text: REDACTED });
        }
      }
    });

    test(`${koa}, ${name}: an open() of a subclass or an instance is not skipped`, async (t) => {
      for (const fileFor of [
        (Source, args) => new (redacting(Source))(...args),
        (Source, args) => Object.assign(new Source(...args), { open: async () => Readable.from([REDACTED]) }),
      ]) {
        const app = await start(t, (interceptor) => [interceptor], fileFor);
        assertSentByNode(t, await app.get(), { status: 200, text: REDACTED });
      }
    });
  }

  test(`${koa}: a stream that is fed by hand gives a 402 none of the file`, async (t) => {
    const root = await folder(t, { a: PAID });
    const view = downloadView(() => new LocalFile('a', { root }));
    const app = await serveOn(Koa, t, downloads(), paymentRequired, redactorByHand, view);
    t.like(await app.get(), { status: 402, text: '' });
  });
}

test('the file that an interceptor puts in place of a subclass is offloaded', async (t) => {
  const root = await folder(t, { a: PAID, b: REDACTED });
  const swap = interceptDownloads(() => new DownloadResponse(new LocalFile('b', { root })));
  const view = downloadView(() => new (redacting(LocalFile))('a', { root }));
  const app = await serve(t, backend, swap, view);
  t.like(await app.get(), { text: '', headers: { 'x-sendfile': 'b' } });
});

test('a source that overrides open() has no direct link', async (t) => {
  const linkTo = (Source) => {
    const file = Object.assign(new Source('a.txt'), { url: () => '/direct' });
    return downloadUrl(file, '/view', { serveMethod: 'direct' });
  };
  t.is(await linkTo(LocalFile), '/direct');
  t.is(await linkTo(redacting(LocalFile)), '/view');
});
