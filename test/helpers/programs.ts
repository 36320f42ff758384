import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import net from 'node:net';
import { delimiter, join } from 'node:path';
import test from 'ava';
import { until } from './client.js';

const FOLDERS = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];

export const which = (program) => FOLDERS.map((folder) => join(folder, program)).find(existsSync);

const INSTALLED = {
  nginx: () => which('nginx'),
  apache2: () => which('apache2'),
  'libapache2-mod-xsendfile': () => existsSync('/usr/lib/apache2/modules/mod_xsendfile.so'),
  'libapache2-mod-wsgi-py3': () => existsSync('/usr/lib/apache2/modules/mod_wsgi.so'),
  lighttpd: () => which('lighttpd'),
  caddy: () => which('caddy'),
  chromium: () => which('chromium'),
  ffmpeg: () => which('ffmpeg'),
  unzip: () => which('unzip'),
  'p7zip-full': () => which('7z'),
  'libarchive-tools': () => which('bsdtar'),
  'default-jdk-headless': () => which('java') && which('javac'),
  'test/heavy': () => existsSync('test/heavy/node_modules'),
  aria2: () => which('aria2c'),
  zsync: () => which('zsync') && which('zsyncmake'),
  curl: () => which('curl'),
  'docker-compose': () => which('docker-compose'),
  python3: () => which('python3'),
  'python3-swift': () => existsSync('/usr/lib/python3/dist-packages/swift'),
  'minio-server': () => which('minio'),
  garage: () => which('garage'),
  rclone: () => which('rclone'),
};

export const installed = (...packages) => packages.every((name) => INSTALLED[name]());

/**
 * `test`, for tests that need packages of Debian or conda-forge. Without them it skips, or fails under
 * REQUIRE_SERVERS=1. `npm run test:fast` always skips them.
 */
export function testWith(...packages) {
  const missing = packages.filter((name) => !installed(name)).join(', ');
  return (title, run) => {
    if (process.env.FAST_TESTS === '1') test.skip(title, run);
    else if (!missing) test.serial(title, run);
    else if (process.env.REQUIRE_SERVERS === '1') test(title, (t) => t.fail(`Install ${missing}`));
    else test.skip(`${title} (needs the package ${missing})`, run);
  };
}

/** A port that is free now. It is below the range that the system hands out, so no other socket takes it. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = net.createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch {
      continue;
    }
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', () => resolve(false));
  });
}

/** Starts a program and waits until it listens. Gives the function that ends it. */
export async function launch([program, ...args], { port, log, ...options }) {
  const child = spawn(which(program) ?? program, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(child, 'exit');
  const kill = () => child.kill();
  process.once('exit', kill);
  await until(() => {
    if (child.exitCode === null) return accepts(port);
    throw new Error(`${program} did not start:\n${output}${log && existsSync(log) ? readFileSync(log) : ''}`);
  });
  return async () => {
    process.off('exit', kill);
    kill();
    await exited;
  };
}
