import { spawnSync } from 'node:child_process';
import test from 'ava';
import { config } from '../../lib/deploy.js';
import { run } from '../../lib/deploy/cli.js';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';

const FLAGS = '--media-root /srv --media-url /p --upstream 127.0.0.1:8000';
const words = (line) => line.split(' ').filter(Boolean);

test('config prints what the function gives', async (t) => {
  const more =
    '--remote-origin http://127.0.0.1:1 --remote-origin http://127.0.0.1:2 --standalone --listen 127.0.0.1:80 --run-dir /run/a';
  const stdout = config('nginx', {
    mediaRoot: '/srv',
    mediaUrl: '/p',
    upstream: '127.0.0.1:8000',
    remoteOrigins: ['http://127.0.0.1:1', 'http://127.0.0.1:2'],
    standalone: true,
    listen: '127.0.0.1:80',
    runDir: '/run/a',
  });
  t.deepEqual(await run(words(`config nginx ${FLAGS} ${more}`)), { status: 0, stdout });
});

test('doctor exits 0 when healthy and 1 for faults, in words or as JSON', async (t) => {
  const app = await serve(
    t,
    downloadView((ctx) =>
      ctx.get('cookie') === 'a=1; b=2' ? new VirtualFile('x', { name: 'a' }) : ctx.throw(401),
    ),
  );
  const sound = await run(['doctor', app.url, '--header', 'Cookie: a=1', '--header', 'cookie:b=2']);
  t.is(sound.status, 0);
  t.regex(sound.stdout, /^The download is healthy/);
  t.regex((await run(['doctor', app.url])).stdout, /needs a login.*\n {2}Fix: .*--header/);
  const faulty = await run(['doctor', app.url, '--json']);
  t.is(faulty.status, 1);
  t.like(JSON.parse(faulty.stdout), { ok: false, faults: [{ code: 'login-required' }] });
});

for (const line of ['--help', 'config --help', 'doctor -h']) {
  test(`${line} prints the usage`, async (t) => {
    const { status, stdout } = await run(words(line));
    t.is(status, 0);
    t.regex(stdout, /^Usage: koa-downloadview/);
  });
}

for (const [line, message] of [
  ['', /A command is missing/],
  ['serve', /Unknown command "serve"/],
  [`config ${FLAGS}`, /Give one server/],
  [`config iis ${FLAGS}`, /must be one of 'nginx'/],
  [`config nginx ${FLAGS} --colour`, /Unknown option '--colour'/],
  ['config nginx --media-root', /'--media-root <value>' argument missing/],
  ['config nginx --media-root /srv --media-url /p', /^--upstream is required/],
  [`config nginx ${FLAGS} --standalone`, /^--listen is required/],
  ['doctor', /Give one URL/],
  ['doctor example', /must be an http or https URL/],
  ['doctor http://127.0.0.1:1 --header nocolon', /--header must be 'Name: value'/],
  ['doctor http://127.0.0.1:1 --timeout soon', /--timeout must be/],
  ['doctor http://127.0.0.1:1 --internal-url what', /^--internal-url must be/],
]) {
  test(`"${line}" exits 2`, async (t) => {
    const exit = await run(words(line));
    t.like(exit, { status: 2, stdout: undefined });
    t.regex(exit.stderr, message);
  });
}

test('the program passes on output and status', (t) => {
  const spawn = (...args) =>
    spawnSync(process.execPath, ['--import=tsx', 'lib/bin.ts', ...args], { encoding: 'utf8' });
  t.regex(spawn('--help').stdout, /^Usage/);
  t.like(spawn('doctor', '--wrong'), { status: 2, stdout: '' });
});
