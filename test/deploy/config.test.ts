import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { config } from '../../lib/deploy.js';
import { downloadView, LocalFile } from '../../lib/index.js';
import { pathOf, serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { expectOnlyOffloads, front, FRONTS, nginxWith } from '../helpers/front.js';
import { testWith, which } from '../helpers/programs.js';

const BASIC = { mediaRoot: '/srv/files', mediaUrl: '/protected', upstream: '127.0.0.1:8000' };

for (const [server, { packages, offload }] of Object.entries(FRONTS)) {
  testWith(...packages)(`${server}: folders with spaces, quotes and signs come out right`, async (t) => {
    const name = `my "files" it's; #1 é \`x\` [*]`;
    const top = await folder(t, { [`${name}/a.txt`]: 'hello', [`run ${name}/keep`]: '' });
    const root = join(top, name);
    const view = downloadView((ctx) => new LocalFile(pathOf(ctx), { root }));
    const app = await serve(t, offload({ mediaRoot: root }), view);
    expectOnlyOffloads(t, app);
    const site = await front(t, server, app, {
      mediaRoot: `${root}/`,
      runDir: join(top, `run ${name}`),
      remoteOrigins: [app.url],
    });
    t.is((await site.get('/a.txt')).text, 'hello');
  });

  test(`${server}: the piece to paste is the heart of the whole config`, (t) => {
    const lines = (text) =>
      text
        .split('\n')
        .map((line) => line.trim())
        .slice(2)
        .join('\n')
        .trim();
    const whole = config(server, { ...BASIC, standalone: true, listen: '127.0.0.1:80', runDir: '/run/a' });
    t.true(lines(config(server, BASIC)).includes(BASIC.mediaRoot));
    t.true(lines(whole).includes(lines(config(server, BASIC))));
  });
}

testWith('nginx')('the nginx piece works inside a server block, beside a regex location', async (t) => {
  const root = await folder(t, { 'a.txt': 'hello' });
  const app = await serve(
    t,
    FRONTS.nginx.offload({ mediaRoot: root }),
    downloadView(() => new LocalFile('a.txt', { root })),
  );
  const piece = config('nginx', {
    mediaRoot: root,
    mediaUrl: '/protected/',
    upstream: `127.0.0.1:${app.port}`,
  });
  const nginx = await nginxWith(t, `location ~ \\.txt$ { return 418; }\n${piece}`);
  t.is((await nginx.get()).text, 'hello');
});

testWith('nginx')(
  'nginx takes the config for an https origin by name, and checks its certificate',
  async (t) => {
    const runDir = await folder(t);
    const remoteOrigins = ['https://acme.s3.example.com', 'http://[::1]:9000'];
    const text = config('nginx', {
      upstream: '127.0.0.1:1',
      remoteOrigins,
      resolver: '127.0.0.1',
      standalone: true,
      listen: '127.0.0.1:9999',
      runDir,
    });
    t.regex(text, /resolver 127\.0\.0\.1;.*proxy_ssl_verify on;/s);
    await writeFile(join(runDir, 'a.conf'), text);
    t.notThrows(() => execFileSync(which('nginx'), ['-tq', '-e', 'stderr', '-c', join(runDir, 'a.conf')]));
  },
);

for (const [server, options, message] of [
  ['iis', {}, /"server" must be one of/],
  ['nginx', { mediaRoot: '/srv/$host' }, /cannot hold \$ safely/],
  ['apache', { mediaRoot: '/srv/${HOME}' }, /cannot hold \$\{ safely/],
  ['lighttpd', { mediaRoot: '/srv/a\\' }, /cannot hold \\ safely/],
  ['caddy', { mediaRoot: '/srv/{$HOME}' }, /cannot hold \{ safely/],
  ['caddy', { standalone: true, listen: '127.0.0.1:80', runDir: '/{x}' }, /cannot hold/],
  ['apache', { mediaRoot: '/srv\nInclude /a' }, /"mediaRoot".*without control characters/],
  ['nginx', { mediaRoot: '/' }, /whole file system/],
  ['nginx', { mediaRoot: undefined }, /"mediaRoot" is required/],
  ['caddy', { mediaUrl: undefined }, /"mediaUrl" is required/],
  ['nginx', { mediaUrl: '/a { }' }, /"mediaUrl" must be a URL path/],
  ['nginx', { upstream: 'a:1; return 200' }, /"upstream" must be HOST:PORT/],
  ['nginx', { upstream: 'a:99999' }, /"upstream"/],
  ['nginx', { remoteOrigins: ['https://a.example/bucket'] }, /"remoteOrigins".*with no path/],
  ['nginx', { remoteOrigins: ['https://a"$b'] }, /"remoteOrigins"/],
  ['nginx', { standalone: true, runDir: '/run' }, /"listen" is required/],
  ['nginx', { listen: '127.0.0.1:80' }, /go with "standalone"/],
]) {
  test(`${server} refuses ${JSON.stringify(options)} ${message}`, (t) => {
    t.throws(() => config(server, { ...BASIC, ...options }), { instanceOf: TypeError, message });
  });
}

test('nginx waits for a slow client as long as the app does, wherever it sends a file', (t) => {
  const text = config('nginx', { ...BASIC, remoteOrigins: ['https://files.example.com'] });
  const senders = text.split(/^location /m).filter((location) => /proxy_pass |alias /.test(location));
  t.deepEqual(
    senders.map((location) => location.includes('send_timeout 300s;')),
    [true, true, true],
  );
});
