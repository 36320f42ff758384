// An HLS video plays to its last frame in real players, however its segments are delivered.
import { execFile } from 'node:child_process';
import { readdir, readFile, rm } from 'node:fs/promises';
import { basename, join, relative } from 'node:path';
import { promisify } from 'node:util';
import Router from '@koa/router';
import test from 'ava';
import { FileSystemStorage, LocalFile, signedLinks, storageView, xAccelRedirect } from '../../lib/index.js';
import { afterwards, serve } from '../helpers/app.js';
import { newPage } from '../helpers/browser.js';
import { newFolder } from '../helpers/files.js';
import { front } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const FRAMES = 15;
const SEGMENTS = ['0.ts', '1.ts', '2.ts'];
const PLAYERS = ['ffmpeg', 'chromium'];

const newBucket = useStore(test, 'minio');
const links = signedLinks({ secrets: ['secret'.repeat(6)] });
const ffmpeg = (...args) => promisify(execFile)('ffmpeg', ['-nostdin', '-v', 'error', ...args]);

/** Gives a root with videos/7/master.m3u8, whose variant is in low/. The last frame alone is white. */
async function makeVideo() {
  const root = await newFolder({ 'videos/7/low/index.m3u8': '' });
  const variant = join(root, 'videos/7/%v');
  await ffmpeg(
    ...['-f', 'lavfi', '-i', 'color=black:size=32x32:rate=10', '-frames:v', String(FRAMES)],
    ...['-vf', `negate=enable='eq(n,${FRAMES - 1})'`, '-c:v', 'libx264', '-profile:v', 'baseline'],
    ...['-b:v', '50k', '-g', '5', '-sc_threshold', '0', '-hls_time', '0.5', '-hls_playlist_type', 'vod'],
    ...['-var_stream_map', 'v:0,name:low', '-master_pl_name', 'master.m3u8'],
    ...['-hls_segment_filename', join(variant, '%d.ts'), join(variant, 'index.m3u8')],
  );
  return root;
}

let making;
const videoRoot = () => (making ??= makeVideo());
test.after.always('remove the video', async () => making && rm(await making, { recursive: true }));

async function bucketWithVideo(t) {
  const [bucket, root] = await Promise.all([newBucket(t), videoRoot()]);
  for (const entry of await readdir(root, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (entry.isFile()) await bucket.storage.save(relative(root, path), new LocalFile(path));
  }
  return bucket;
}

function senderOf({ status, response }) {
  if (status === 302) return 'redirect';
  const location = response.get('X-Accel-Redirect');
  if (location) return location.startsWith('/_remote') ? 'remote' : 'nginx';
  return status < 300 ? 'node' : `status ${status}`;
}

/** Serves a storage under a folder link and without one. `answers` lists each file's name and its sender. */
async function serveVideo(t, storage, ...interceptors) {
  const answers = [];
  const note = afterwards((ctx) => answers.push([basename(ctx.path), senderOf(ctx)]));
  const view = storageView(storage, { attachment: false });
  const router = new Router()
    .get('/', (ctx) => (ctx.body = '<!doctype html><video muted></video>'))
    .get('/media/:token/*path', note, ...interceptors, links.verifyFolder, view)
    .get('/plain/*path', note, ...interceptors, view);
  return { answers, ...(await serve(t, router.routes())) };
}

/** Counts the frames, because ffmpeg exits with 0 even when a segment is refused. */
async function framesInFfmpeg(url) {
  const { stdout } = await ffmpeg('-i', url, '-f', 'framecrc', '-');
  return stdout.split('\n').filter((line) => line.startsWith('0,')).length;
}

/** Runs in the page. The count includes frames that a busy machine decoded too late to show. */
async function playInPage(url) {
  const { document, Hls, OffscreenCanvas } = globalThis;
  const video = document.querySelector('video');
  const hls = new Hls();
  await new Promise((resolve, reject) => {
    hls.on(Hls.Events.ERROR, (_event, { fatal, details }) => fatal && reject(new Error(details)));
    video.addEventListener('ended', resolve);
    hls.loadSource(url);
    hls.attachMedia(video);
    video.play().catch(reject);
  });
  const canvas = new OffscreenCanvas(1, 1).getContext('2d');
  canvas.drawImage(video, 0, 0);
  const [red] = canvas.getImageData(0, 0, 1, 1).data;
  return { frames: video.getVideoPlaybackQuality().totalVideoFrames, endsWhite: red > 200 };
}

async function playInHlsJs(t, origin, path) {
  const page = await newPage(t);
  await page.goto(origin);
  await page.addScriptTag({ content: await readFile('node_modules/hls.js/dist/hls.min.js', 'utf8') });
  return page.evaluate(playInPage, path);
}

const signedFolder = () => links.signFolder('/media/:token/videos/7', { expiresIn: 3600 });

/** Plays the video in each player, and checks who sent the playlists and the segments to it. */
async function assertPlays(t, app, { origin = app.url, base = signedFolder(), playlists, segments }) {
  const expected = [
    ['master.m3u8', playlists],
    ['index.m3u8', playlists],
    ...SEGMENTS.map((name) => [name, segments]),
  ];
  const distinct = (answers) => new Set(answers.map((answer) => answer.join(' by ')));
  const path = `${base}master.m3u8`;

  t.is(await framesInFfmpeg(origin + path), FRAMES);
  t.deepEqual(distinct(app.answers.splice(0)), distinct(expected));

  t.deepEqual(await playInHlsJs(t, origin, path), { frames: FRAMES, endsWhite: true });
  t.deepEqual(distinct(app.answers), distinct(expected));
}

testWith(...PLAYERS)('a video plays from Node', async (t) => {
  const app = await serveVideo(t, new FileSystemStorage({ root: await videoRoot() }));
  await assertPlays(t, app, { playlists: 'node', segments: 'node' });
});

testWith('nginx', ...PLAYERS)('a video plays through nginx', async (t) => {
  const mediaRoot = await videoRoot();
  const offload = xAccelRedirect({ mediaRoot, mediaUrl: '/protected' });
  const app = await serveVideo(t, new FileSystemStorage({ root: mediaRoot }), offload);
  const nginx = await front(t, 'nginx', app, { mediaRoot });
  await assertPlays(t, app, { origin: nginx.url, playlists: 'nginx', segments: 'nginx' });
});

testWithStore('minio', ...PLAYERS)('a video plays from S3 by redirect', async (t) => {
  const app = await serveVideo(t, (await bucketWithVideo(t)).storage);
  await assertPlays(t, app, { playlists: 'node', segments: 'redirect' });
});

testWithStore('minio', ...PLAYERS)('a video plays from S3 behind a plain storageView', async (t) => {
  const app = await serveVideo(t, (await bucketWithVideo(t)).storage);
  await assertPlays(t, app, { base: '/plain/videos/7/', playlists: 'node', segments: 'redirect' });
});

testWithStore(
  'minio',
  'nginx',
  ...PLAYERS,
)("a video plays from S3 through nginx's remote", async (t) => {
  const { storage, endpoint } = await bucketWithVideo(t);
  const app = await serveVideo(t, storage, xAccelRedirect({ remote: { origins: [endpoint] } }));
  const nginx = await front(t, 'nginx', app, { remoteOrigins: [endpoint] });
  await assertPlays(t, app, { origin: nginx.url, playlists: 'remote', segments: 'remote' });
});
