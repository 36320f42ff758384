// A busy server must give the same answers as an idle one.
import { execFile } from 'node:child_process';
import { realpath } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { downloadView, LocalFile, sendfile, ZipFile } from '../../../lib/index.js';
import { pathOf, serve } from '../../helpers/app.js';
import { folder } from '../../helpers/files.js';

const ROUNDS = 40;
const AT_ONCE = 8;

/** Asks for many files in one turn of the event loop, as a burst of requests does. */
const burst = (root) => new ZipFile(Array(200).fill(new LocalFile('a.txt', { root }))).open();

for (const [name, route] of Object.entries({
  LocalFile: (root) => downloadView((ctx) => new LocalFile(join(root, pathOf(ctx)), { root })),
  sendfile: (root) => (ctx) => sendfile(ctx, join(root, pathOf(ctx)), { root }),
})) {
  test.serial(`${name}: a sibling whose name begins like the root is 404 under load`, async (t) => {
    const root = join(await folder(t, { '1/a.txt': 'mine', '12/a.txt': 'theirs' }), '1');
    const app = await serve(t, route(root));
    const answers = new Set();
    for (let round = 0; round < ROUNDS; round++) {
      await burst(root);
      const requests = Array.from({ length: AT_ONCE }, () => app.get('/..%2F12%2Fa.txt'));
      for (const { text } of await Promise.all(requests)) answers.add(text);
    }
    t.deepEqual([...answers], ['Not Found']);
    t.is((await app.get('/a.txt')).text, 'mine');
  });
}

const FORBIDDEN_READ = `
  import Koa from 'koa';
  import { downloadView, LocalFile, ZipFile } from './dist/index.js';
  const app = new Koa().on('error', () => {}).use(downloadView(() => new LocalFile(process.argv[1])));
  const server = app.listen(0, '127.0.0.1');
  await new Promise((resolve) => server.on('listening', resolve));
  const statuses = new Set();
  for (let round = 0; round < ${ROUNDS}; round++) {
    await new ZipFile(Array(200).fill(new LocalFile('package.json'))).open();
    const response = await fetch('http://127.0.0.1:' + server.address().port);
    await response.arrayBuffer();
    statuses.add(response.status);
  }
  console.log([...statuses].join());
  process.exit();`;

test.serial("a file that Node's permission model forbids is 500 under load", async (t) => {
  const secret = join(await folder(t, { secret: 'theirs' }), 'secret');
  const { allowedNodeEnvironmentFlags: flags } = process;
  const modules = await realpath('node_modules');
  const readable = modules === resolve('node_modules') ? [resolve('.')] : [resolve('.'), modules];
  const args = [
    flags.has('--permission') ? '--permission' : '--experimental-permission',
    ...(flags.has('--allow-net') ? ['--allow-net'] : []),
    '--allow-worker',
    ...readable.map((path) => `--allow-fs-read=${path}/*`),
    '--input-type=module',
    '-e',
    FORBIDDEN_READ,
    secret,
  ];
  const env = { ...process.env, NODE_V8_COVERAGE: '' };
  t.is((await promisify(execFile)(process.execPath, args, { env })).stdout, '500\n');
});
