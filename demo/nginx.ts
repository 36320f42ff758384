// npm run demo:nginx: the same app, behind a real nginx on the generated config.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { config } from 'koa-downloadview/deploy';
import { createVault, storage } from './app.js';
import { REQUEST_TIMEOUT_MS } from './upload.js';

const { HOST = '127.0.0.1', PORT = '8000', PATH = '' } = process.env;
const mediaUrl = '/protected';

const server = (await createVault(mediaUrl)).listen(0, '127.0.0.1');
server.requestTimeout = REQUEST_TIMEOUT_MS;
await once(server, 'listening');
const upstream = `127.0.0.1:${(server.address() as AddressInfo).port}`;

const runDir = mkdtempSync(join(tmpdir(), 'vault-nginx-'));
process.on('exit', () => rmSync(runDir, { recursive: true }));
const file = join(runDir, 'nginx.conf');
writeFileSync(
  file,
  config('nginx', {
    mediaRoot: storage.root,
    mediaUrl,
    upstream,
    standalone: true,
    listen: `${HOST}:${PORT}`,
    runDir,
  }),
);

// Started by root, nginx would become nobody, who may not enter root's folders.
const user = process.getuid?.() === 0 ? ['-g', 'user root;'] : [];
const env = { ...process.env, PATH: `${PATH}${delimiter}/usr/sbin` };
const nginx = spawn('nginx', ['-e', 'stderr', '-c', file, ...user], { stdio: 'inherit', env });
nginx.on('spawn', () => console.log(`The vault is at http://${HOST}:${PORT}/, behind nginx`));
nginx.on('exit', (code) => process.exit(code ?? 0));
nginx.on('error', ({ message }) => {
  console.error(`nginx did not start (${message}). Install it, or use npm start.`);
  process.exit(1);
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => nginx.kill());
process.on('exit', () => nginx.kill());
