import { request as httpRequest } from 'node:http';
import ava from 'ava';
import { downloads, downloadView, xAccelRedirect } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { pathOf, serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { request } from '../helpers/client.js';
import { plainFile } from '../helpers/files.js';
import { origin } from '../helpers/origin.js';
import { testWith } from '../helpers/programs.js';
import { s3Client, useSwift } from '../helpers/s3.js';

const test = testWith('python3-swift');
const newBucket = useSwift(ava);
const viewOf = (storage, options) => downloadView((ctx) => storage.file(pathOf(ctx)), options);
const offline = (options) =>
  new S3Storage({ client: s3Client('http://127.0.0.1:1').client, bucket: 'b', prefix: 'p', ...options });

/** The same store at another port, as browsers reach it through Docker. */
const forwarder = (t, endpoint) =>
  origin(t, (incoming, response) =>
    httpRequest(endpoint + incoming.url, { headers: incoming.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    ).end(),
  );

test('publicEndpoint signs for browsers, and nginx keeps the internal address', async (t) => {
  const { client, bucket, endpoint } = await newBucket(t);
  const outside = await forwarder(t, endpoint);
  const storage = new S3Storage({ client, bucket, publicEndpoint: outside.url });
  await storage.save('a', 'hello');
  const { location } = (await (await serve(t, viewOf(storage))).get('/a')).headers;
  t.true(location.startsWith(outside.url));
  t.is((await request(location)).text, 'hello');
  const relaying = await serve(t, xAccelRedirect({ remote: { origins: [endpoint] } }), viewOf(storage));
  t.true((await relaying.get('/a')).headers['x-accel-redirect'].startsWith(`/_remote?${endpoint}`));
});

ava('baseUrl and url() make the URL, and only one way may be given', async (t) => {
  t.is(await offline({ baseUrl: 'https://cdn.test' }).file('a b/é').url(), 'https://cdn.test/p/a%20b/%C3%A9');
  t.is(
    await offline({ url: async (key, { expiresIn }) => `/${key}?${expiresIn}` })
      .file('a')
      .url(),
    '/p/a?300',
  );
  t.throws(() => offline({ baseUrl: '/a', publicEndpoint: 'http://a' }), { message: /at most one/ });
  t.throws(() => offline({ uploadParams: { Key: 'a' } }), { message: /"uploadParams"/ });
});

test('a mistyped bucket is an error that names it, and a missing key is still 404', async (t) => {
  const { client, storage } = await newBucket(t);
  const app = await serve(t, viewOf(new S3Storage({ client, bucket: 'mistyped' })));
  t.like(await app.get('/a'), { status: 502, text: 'Bad Gateway' });
  t.regex(app.errors[0].message, /no bucket "mistyped"/);
  t.is((await (await serve(t, viewOf(storage))).get('/a')).status, 404);
});

for (const [name, options, expiresIn] of [
  ['a.mp4', { attachment: false }, 21_600],
  ['a.mp3', { inlineTypes: ['audio/*'] }, 21_600],
  ['a.mp4', { attachment: false, urlExpiresIn: 60 }, 60],
  ['a.mp4', {}, 300],
  ['a.png', { attachment: false }, 300],
]) {
  ava(`the URL of ${name} with ${JSON.stringify(options)} lasts ${expiresIn} s`, async (t) => {
    const app = await serve(
      t,
      downloadView(() => plainFile('', { name, url: async (asked) => `/${asked.expiresIn}` }), options),
    );
    t.is((await app.get()).headers.location, `/${expiresIn}`);
  });
}

ava("redirectMaxAge must be shorter than the URL's life", async (t) => {
  t.throws(() => downloads({ redirectMaxAge: 60, urlExpiresIn: 60 }), {
    message: /"redirectMaxAge" \(60\) must be less/,
  });
  const app = await serve(
    t,
    downloadView(() => plainFile('', { url: async () => '/a' }), { redirectMaxAge: 300 }),
  );
  t.is((await app.get()).status, 500);
  t.regex(app.errors[0].cause.message, /less than "urlExpiresIn" \(300\)/);
});

function silence(seconds) {
  const wav = Buffer.alloc(44 + seconds * 96_000, 0);
  wav.write('RIFF....WAVEfmt ....................data');
  const fields = {
    4: wav.length - 8,
    16: 16,
    20: 0x1_0001,
    24: 48_000,
    28: 96_000,
    32: 0x10_0002,
    40: wav.length - 44,
  };
  for (const [offset, value] of Object.entries(fields)) wav.writeUInt32LE(value, Number(offset));
  return wav;
}

testWith('python3-swift', 'chromium')(
  'in Chromium, audio seeks, and a second view fetches no image',
  async (t) => {
    const { client, bucket, endpoint } = await newBucket(t);
    const store = await forwarder(t, endpoint);
    const storage = new S3Storage({ client, bucket, publicEndpoint: store.url });
    await storage.save('a.wav', silence(300));
    await storage.save(
      'a.gif',
      Buffer.from('R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==', 'base64'),
    );
    const PAGES = {
      '/audio': '<audio src="/a.wav" preload="metadata"></audio>',
      '/image': '<img src="/a.gif">',
    };
    const app = await serve(
      t,
      (ctx, next) => (ctx.path in PAGES ? (ctx.body = PAGES[ctx.path]) : next()),
      viewOf(storage, { attachment: false, redirectMaxAge: 120 }),
    );
    const page = await newPage(t);

    await page.goto(`${app.url}/audio`);
    const position = await page.evaluate(`(async () => {
    const audio = document.querySelector('audio');
    if (audio.readyState === 0) await new Promise((resolve) => (audio.onloadedmetadata = resolve));
    audio.currentTime = 280;
    await new Promise((resolve) => (audio.onseeked = resolve));
    return audio.currentTime;
  })()`);
    t.is(position, 280);

    for (const view of [1, 2]) {
      await page.goto(`${app.url}/image?${view}`);
      t.is(await page.evaluate('document.images[0].naturalWidth'), 1);
    }
    t.is(app.outcomes.filter(({ response }) => response.file.name === 'a.gif').length, 1);
    t.is(store.requests.filter(({ url }) => url.includes('a.gif')).length, 1);
  },
);
