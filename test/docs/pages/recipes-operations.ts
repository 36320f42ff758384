// The recipes for running an app: nginx's log, metrics and shutdown.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import http from 'node:http';
import { join } from 'node:path';
import Koa from 'koa';
import { storageView, xAccelRedirect } from 'koa-downloadview';
import { listen } from '../../helpers/app.js';
import { abandon, begin, finish, request, until } from '../../helpers/client.js';
import { examplesFolder, exampleWith } from '../../helpers/examples.js';
import { folder } from '../../helpers/files.js';
import { front } from '../../helpers/front.js';
import { ANN, example, REPORT } from '../../helpers/manual.js';
import { freePort } from '../../helpers/programs.js';

/** More than the kernel buffers for a client that reads nothing. */
const LARGE = 30_000_000;

example(
  'recipes',
  'finishedId',
  async (t, run) => {
    const { router, storage, root, finishedId } = await run();
    await storage.save('film', Buffer.alloc(LARGE));
    await storage.save('page.html', 'text '.repeat(100));
    router.get('/generated', (ctx) => {
      ctx.set('X-Download-Id', '1');
      ctx.body = 'generated';
    });
    const app = new Koa()
      .use(xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }))
      .use(router.routes());
    const log = join(await folder(t), 'downloads.log');
    const printed = await exampleWith('docs/recipes.md', 'log_format', 'nginx');
    const [inHttp, inServer, inLocation] = printed.replace('/var/log/nginx/downloads.log', log).split('\n\n');
    const { url, get, head } = await front(t, 'nginx', await listen(t, app.callback()), {
      mediaRoot: root,
      edit: (text) =>
        text
          .replace('server {', () => `server {\n${inServer}`)
          .replace('http {', () => `http {\ngzip on;\n${inHttp}`)
          .replace('internal;', () => `internal;\n${inLocation}`),
    });

    const lines = async () => (await readFile(log, 'utf8')).split('\n').slice(0, -1);
    let logged = 0;
    async function idOf(response) {
      await response;
      logged++;
      await until(async () => (await lines()).length === logged);
      return finishedId((await lines()).at(-1));
    }

    const path = '/tracked/report.pdf';
    const whole = await get(path, { ...ANN, 'x-download-id': 'forged' });
    t.like(whole, { text: REPORT, headers: { 'x-download-id': undefined } });
    t.regex(await idOf(whole), /^[\da-f-]{36}$/);
    t.truthy(await idOf(get(path, { ...ANN, range: 'bytes=0-' })));
    t.truthy(await idOf(get('/tracked/page.html', { ...ANN, 'accept-encoding': 'gzip' })));
    t.falsy(await idOf(get(path, { ...ANN, range: 'bytes=0-9' })));
    t.falsy(await idOf(get(path, { ...ANN, 'if-modified-since': whole.headers['last-modified'] })));
    t.falsy(await idOf(head(path, ANN)));
    t.falsy(await idOf(abandon(`${url}/tracked/film`, { headers: ANN })));

    const sentByNode = await get('/generated');
    t.like(sentByNode, { text: 'generated', headers: { 'x-download-id': undefined } });
  },
  'nginx',
);

example('recipes', '/metrics', async (t, run) => {
  const { get, router, storage, outcomes } = await run();
  router.get('/files/*path', storageView(storage));
  await get('/files/report.pdf');
  await get('/files/report.pdf');
  await get('/files/report.pdf', { range: 'bytes=0-9' });
  await until(() => outcomes.length === 3);
  const [bytes, seconds, ...counts] = (await get('/metrics')).text.split('\n');
  t.is(bytes, `download_bytes_total ${2 * REPORT.length + 10}`);
  t.regex(seconds, /^download_seconds_total \d/);
  t.deepEqual(counts, ['downloads_total{result="completed"} 2', 'downloads_total{result="partial"} 1', '']);
});

/** Runs the shutdown recipe as a program. `stop` sends it SIGTERM, and waits until it refuses connections. */
async function startProgram(t, code) {
  const [cwd, port] = [await examplesFolder(t), await freePort()];
  await writeFile(
    join(cwd, 'app.ts'),
    `import Koa from 'koa';
    import { text } from 'node:stream/consumers';
    import { downloadView, VirtualFile } from 'koa-downloadview';
    const app = new Koa();
    app.use(async (ctx, next) => (ctx.method === 'PUT' ? (ctx.body = await text(ctx.req)) : next()));
    app.use(downloadView(() => new VirtualFile(Buffer.alloc(${LARGE}), { name: 'film' })));
    ${code}
    server.on('listening', () => console.log('ready'));`,
  );
  const env = { ...process.env, PORT: port };
  const child = spawn(process.execPath, [...process.execArgv, '--import=tsx', 'app.ts'], {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  await once(child.stdout, 'data');

  const url = `http://127.0.0.1:${port}`;
  const isRefused = () =>
    request(url, { method: 'HEAD' }).then(
      () => false,
      () => true,
    );
  async function stop() {
    child.kill('SIGTERM');
    await until(isRefused);
  }
  return { url, stop, exited };
}

example('recipes', 'SIGTERM', async (t) => {
  const code = await exampleWith('docs/recipes.md', 'SIGTERM');
  const { url, stop, exited } = await startProgram(t, code);
  const agents = [0, 1, 2].map(() => new http.Agent({ keepAlive: true, maxSockets: 1 }));
  const [idle, downloading, uploading] = agents;
  const download = await begin(url, { agent: downloading });
  const upload = http.request(url, { method: 'PUT', agent: uploading, headers: { expect: '100-continue' } });
  await once(upload, 'continue');
  await request(url, { method: 'HEAD', agent: idle });
  await stop();

  const [answer] = await once(upload.end('whole'), 'response');
  t.like(await finish(answer), { text: 'whole', headers: { connection: 'close' } });
  t.is((await finish(download)).body.length, LARGE);
  for (const agent of agents) await t.throwsAsync(request(url, { method: 'HEAD', agent }));
  t.deepEqual(await exited, [0, null]);

  const hurried = await startProgram(t, code.replace('25_000', '1'));
  const cut = await begin(hurried.url);
  await hurried.stop();
  t.deepEqual(await hurried.exited, [0, null]);
  t.true((await finish(cut)).body.length < LARGE);
});
