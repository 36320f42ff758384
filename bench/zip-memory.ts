// What a paused download of a folder holds. It runs in this process, because it needs to collect garbage.
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import Koa from 'koa';
import { downloadView, ZipFile } from 'koa-downloadview';
import { makeFiles } from './workloads.js';

function heapInUse(): number {
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
  return process.memoryUsage().heapUsed;
}

async function measure(folder: string, count: number): Promise<string> {
  const filter = (path: string): boolean => Number(basename(path, '.bin')) < count;
  const app = new Koa().use(downloadView(() => ZipFile.fromFolder(folder, { filter })));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;

  const heapBefore = heapInUse();
  const cpuBefore = process.cpuUsage();
  const [response] = (await once(get({ host: '127.0.0.1', port, agent: false }), 'response')) as [
    IncomingMessage,
  ];
  const { user, system } = process.cpuUsage(cpuBefore);
  const bytes = heapInUse() - heapBefore;
  response.destroy();
  await once(server.close(), 'close');
  return `${(bytes / count).toFixed(0)}, ${((user + system) / count).toFixed(0)}`;
}

export async function zipMemory(root: string): Promise<void> {
  await makeFiles(root, 'tiny');
  console.log(
    '\nA paused ZIP of a folder, for each entry: bytes of heap, CPU microseconds before the first byte',
  );
  for (const count of [10_000, 100_000]) {
    console.log(`  ${String(count).padEnd(28)}${await measure(join(root, 'tiny'), count)}`);
  }
}
