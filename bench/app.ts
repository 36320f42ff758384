// One contender in a process of its own. It tells its parent its port, and then its usage whenever it is asked.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import type { AddressInfo, Server } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import Koa from 'koa';
import { certificateIn } from './certificate.js';
import { CONTENDERS, type Contender } from './contenders.js';
import type { Protocol, Usage } from './processes.js';
import { ZIP_CONTENDERS } from './zip-contenders.js';

const [name, root, protocol] = process.argv.slice(2) as [Contender, string, Protocol];
const app = new Koa();
app.silent = true;
for (const middleware of await CONTENDERS[name](root)) app.use(middleware);

function serverFor(listener: (...args: Parameters<ReturnType<Koa['callback']>>) => void): Server {
  if (protocol === 'http') return createServer(listener);
  const { key, cert } = certificateIn(root);
  const options = { key: readFileSync(key), cert: readFileSync(cert) };
  return protocol === 'https' ? createHttpsServer(options, listener) : createSecureServer(options, listener);
}

const handle = app.callback();
const server = serverFor((request, response) => void handle(request, response));
server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }, () =>
  process.send?.((server.address() as AddressInfo).port),
);

const delay = monitorEventLoopDelay({ resolution: 5 });
if (name in ZIP_CONTENDERS) delay.enable();

process.on('disconnect', () => process.exit());
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  const usage: Usage = {
    cpuSeconds: (user + system) / 1e6,
    rss: process.memoryUsage.rss(),
    peakRss: process.resourceUsage().maxRSS * 1024,
    longestStopMs: delay.max / 1e6,
  };
  delay.reset();
  process.send?.(usage);
});
