import { once } from 'node:events';
import { truncate, writeFile } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { download } from './load.js';
import { withApp, type Running } from './processes.js';
import { startStore } from './store.js';

const MIB = 1024 * 1024;
const GIB = 1024 * MIB;
const CLIENTS = 1000;

async function stall({ port }: Running, path: string): Promise<Socket> {
  const socket = connect(port, '127.0.0.1').pause();
  await once(socket, 'connect');
  socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  return socket;
}

export async function stalled(root: string): Promise<void> {
  console.log(`\n${CLIENTS} clients that never read a 64 MiB file, KiB of resident memory each`);
  for (const [name, path] of [
    ['ours', '/large.bin'],
    ['generator', `/${64 * MIB}`],
    ['send', '/large.bin'],
  ] as const) {
    await withApp(name, root, async (app) => {
      await download(app, path);
      const before = await app.usage();
      const sockets: Socket[] = [];
      while (sockets.length < CLIENTS) sockets.push(await stall(app, path));
      await sleep(10_000);
      console.log(
        `  ${name.padEnd(28)}${(((await app.usage()).rss - before.rss) / CLIENTS / 1024).toFixed(0)}`,
      );
      for (const socket of sockets) socket.destroy();
    });
  }
}

export async function huge(root: string): Promise<void> {
  console.log('\nPeak resident MiB for a file of 1 GiB and of 10 GiB');
  const store = await startStore();
  for (const size of [GIB, 10 * GIB]) {
    await writeFile(join(root, String(size)), '');
    await truncate(join(root, String(size)), size);
  }
  for (const [name, argument] of [
    ['ours', root],
    ['s3', store.url],
    ['generator', root],
  ] as const) {
    const peak = (size: number): Promise<string> =>
      withApp(name, argument, async (app) => {
        await download(app, `/${size}`);
        return ((await app.usage()).peakRss / MIB).toFixed(0);
      });
    console.log(
      `  ${(name === 'ours' ? 'disk' : name).padEnd(28)}${await peak(GIB)}, ${await peak(10 * GIB)}`,
    );
  }
  store.server.close();
}
