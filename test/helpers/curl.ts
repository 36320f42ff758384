import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { certificate } from './hosts.js';

/** For each protocol, its scheme and a function that makes a server. */
export const PROTOCOLS = {
  'HTTP/1.1': ['http', (handler) => http.createServer(handler)],
  TLS: ['https', (handler) => https.createServer(certificate(), handler)],
  'HTTP/2': ['https', (handler) => http2.createSecureServer(certificate(), handler)],
};

const FLAGS = ['--silent', '--insecure', '--noproxy', '*'];

/** Resolves to the exit code of curl. */
export function curl(...args) {
  return new Promise((resolve) =>
    execFile('curl', [...FLAGS, '--output', '/dev/null', ...args], (error) => resolve(error?.code ?? 0)),
  );
}

/** Closes curl's output at the first bytes, as `curl | head` does. Resolves to the exit code. */
export async function curlAndLeave(...args) {
  const child = spawn('curl', [...FLAGS, ...args], { stdio: ['ignore', 'pipe', 'ignore'] });
  child.stdout.once('data', () => child.stdout.destroy());
  const [code] = await once(child, 'exit');
  return code;
}

/** Listens on a loopback port or a Unix socket until the test ends. */
export async function start(t, server, path = undefined) {
  await once(server.listen(path ? { path } : { host: '127.0.0.1', port: 0 }), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return server.address().port;
}

/** Makes each turn of the event loop slow, so that a client acts before the server's next step. */
export function keepBusy(t) {
  let immediate;
  const work = () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
    immediate = setImmediate(work);
  };
  work();
  t.teardown(() => clearImmediate(immediate));
}
