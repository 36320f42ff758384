// This needs no Docker daemon. It validates the Compose file, and runs the containers' config and command directly.
import { execFileSync } from 'node:child_process';
import { readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { run } from '../../lib/deploy/cli.js';
import { startDemo } from '../helpers/demo.js';
import { folder } from '../helpers/files.js';
import { nginxWith } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const CONF = await readFile('demo/nginx.conf', 'utf8');

test("the demo's nginx.conf is what its command prints", async (t) => {
  const { stdout } = await run(/# koa-downloadview (.*)/.exec(CONF)[1].split(' '));
  t.regex(stdout, /internal;/);
  t.true(CONF.replace(/^ {2}/gm, '').includes(stdout.split('\n').slice(2).join('\n')));
});

testWith('docker-compose', 'nginx')(
  'nginx sends the files of the shared volume from another path',
  async (t) => {
    const compose = String(execFileSync('docker-compose', ['-f', 'demo/docker-compose.yml', 'config']));
    t.regex(compose, /vault:\/data:rw.*vault:\/srv\/vault:ro/s);
    t.regex(await readFile('demo/Dockerfile', 'utf8'), /DATA_DIR=\/data.*"--import=tsx", "demo\/server.ts"/s);

    const app = await startDemo(t, 'server', undefined, { MEDIA_URL: /MEDIA_URL: (.*)/.exec(compose)[1] });
    const mount = join(await folder(t), 'vault');
    await symlink(app.data, mount);
    const body = CONF.replace(/^server \{\s*listen 80;|\}\s*$/g, '');
    const nginx = await nginxWith(
      t,
      body.replaceAll('/srv/vault', mount).replaceAll('http://app:8000', app.url),
    );
    const { cookie, get } = await app.signIn('demo-a');
    t.is((await get('/documents/3/download')).text, '');
    t.regex((await nginx.get('/documents/3/download', { cookie })).text, /^%PDF/);
  },
);
