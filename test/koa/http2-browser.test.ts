// A browser keeps one HTTP/2 session for a whole site, and cancels a download whenever a video seeks.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Koa from 'koa';
import { downloadView, LocalFile } from '../../lib/index.js';
import { pathOf } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { folder } from '../helpers/files.js';
import { certificate } from '../helpers/hosts.js';
import { testWith } from '../helpers/programs.js';

// FULL_SIZE=1 takes minutes, and cancels enough downloads to exhaust a session several times.
const [IMAGES, SEEKS] = process.env.FULL_SIZE === '1' ? [500, 500] : [100, 30];
const SECONDS = SEEKS * 10;
const PAGE = '<!doctype html><link rel="icon" href="data:,"><video muted preload="metadata"></video>';
const NOISE = [
  '-f',
  'lavfi',
  '-i',
  'nullsrc=size=320x260:rate=1,geq=random(1)*255:128:128',
  '-frames:v',
  '1',
];

const ffmpeg = (...args) => promisify(execFile)('ffmpeg', ['-nostdin', '-v', 'error', ...args]);

/** The photo has 250 kB. The video is too large for the browser to hold, so a seek needs a new request. */
async function makeMedia(t) {
  const root = await folder(t);
  const [photo, frame, video] = ['photo.bmp', 'frame.mp4', 'video.mp4'].map((name) => join(root, name));
  await ffmpeg(...NOISE, photo);
  await ffmpeg(...NOISE, '-c:v', 'libx264', '-profile:v', 'baseline', '-qp', '5', frame);
  await ffmpeg(
    '-stream_loop',
    String(SECONDS - 1),
    '-i',
    frame,
    '-c',
    'copy',
    '-movflags',
    'faststart',
    video,
  );
  return root;
}

async function serveMedia(t, root) {
  const app = new Koa();
  const [errors, results, sessions] = [[], [], []];
  app.on('error', (error) => errors.push(error)).on('download', ({ result }) => results.push(result));
  app.use((ctx, next) => (ctx.path === '/' ? (ctx.body = PAGE) : next()));
  app.use(downloadView((ctx) => new LocalFile(pathOf(ctx), { root }), { attachment: false }));
  const server = http2.createSecureServer(certificate(), app.callback());
  server.on('session', (session) => sessions.push(session));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    for (const session of sessions) session.destroy();
    server.close();
  });
  return { errors, results, sessions, url: `https://127.0.0.1:${server.address().port}/` };
}

/** Runs in the page, and gives how many images loaded. */
async function loadImages(count) {
  const loads = Array.from({ length: count }, (_, at) => {
    const image = new Image();
    image.src = `/photo.bmp?${at}`;
    return new Promise((resolve) => Object.assign(image, { onload: resolve, onerror: resolve }));
  });
  return (await Promise.all(loads)).filter(({ type }) => type === 'load').length;
}

/** Runs in the page, and gives how many seeks succeeded. Each lands far from the one before. */
async function seekAround([count, seconds]) {
  const video = document.querySelector('video');
  video.src = '/video.mp4';
  await new Promise((resolve) => Object.assign(video, { onloadedmetadata: resolve, onerror: resolve }));
  for (let done = 0; done < count; done++) {
    video.currentTime = ((done + 1) * 0.618 * seconds + done) % (seconds - 1);
    if (!video.error) {
      await new Promise((resolve) => Object.assign(video, { onseeked: resolve, onerror: resolve }));
    }
    if (video.error) return done;
  }
  return count;
}

testWith('chromium', 'ffmpeg')(
  `one tab loads ${IMAGES} images and seeks ${SEEKS} times over HTTP/2`,
  async (t) => {
    const { url, errors, results, sessions } = await serveMedia(t, await makeMedia(t));
    const browser = (await newPage(t)).context().browser();
    const page = await browser.newPage({ ignoreHTTPSErrors: true });
    const failures = new Set();
    page.on('requestfailed', (request) => failures.add(request.failure().errorText));
    await page.goto(url);

    t.is(await page.evaluate(loadImages, IMAGES), IMAGES);
    t.is(await page.evaluate(seekAround, [SEEKS, SECONDS]), SEEKS);
    t.is(await page.evaluate(loadImages, IMAGES), IMAGES);
    t.log(`${results.filter((result) => result === 'aborted').length} cancels, ${sessions.length} sessions`);
    t.deepEqual([...failures], ['net::ERR_ABORTED'], 'the browser cancels requests, and nothing else fails');
    t.deepEqual(errors, []);
  },
);
