// One contender in a process of its own. It tells its parent its port, and then its usage whenever it is asked.
import type { AddressInfo } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import Koa from 'koa';
import { CONTENDERS, type Contender } from './contenders.js';
import type { Usage } from './processes.js';
import { ZIP_CONTENDERS } from './zip-contenders.js';

const [name, root] = process.argv.slice(2) as [Contender, string];
const app = new Koa();
app.silent = true;
for (const middleware of await CONTENDERS[name](root)) app.use(middleware);
const server = app.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }, () =>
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
