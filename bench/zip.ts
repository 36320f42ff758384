import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { download } from './load.js';
import { withApp, type Running } from './processes.js';
import { interleave, median, of, pick, print, takeTurns, type Name } from './rounds.js';
import { startStore } from './store.js';
import { makeFiles, MANY, warm } from './workloads.js';

const NAMES = ['ZipFile', 'archiver', 'yazl'] as const;

async function timed(
  app: Running,
  path: string,
  headers = '',
): Promise<{ seconds: number; cpu: number; stop: number }> {
  const before = await app.usage();
  const start = performance.now();
  await download(app, path, headers);
  const seconds = (performance.now() - start) / 1000;
  const after = await app.usage();
  return { seconds, cpu: after.cpuSeconds - before.cpuSeconds, stop: after.longestStopMs };
}

async function compare(
  title: string,
  base: string,
  path: string,
  key: 'seconds' | 'cpu',
  folder?: string,
): Promise<void> {
  const rounds = await interleave(
    base,
    NAMES,
    (app) => timed(app, path),
    () => folder && warm(base, folder),
  );
  print(title, pick(rounds, key), 2, {
    'ours / archiver': (round) => of(round, 'ZipFile') / of(round, 'archiver'),
    'ours / best peer': (round) => of(round, 'ZipFile') / Math.min(of(round, 'archiver'), of(round, 'yazl')),
  });
}

export async function zipRemote(): Promise<void> {
  const store = await startStore();
  await compare('ZIP of 500 entries of 10 kB, 30 ms away, seconds', store.url, '/remote/500', 'seconds');
  store.server.close();
}

/** Seconds for `zip -0` to write a folder's archive to a pipe, as a server would to a socket. */
async function zipCommand(folder: string): Promise<number> {
  const start = performance.now();
  const child = spawn('zip', ['-0', '-q', '-r', '-', '.'], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  child.stdout.resume();
  await once(child, 'close');
  if (child.exitCode !== 0) throw new Error(`zip ended with ${String(child.exitCode)}`);
  return (performance.now() - start) / 1000;
}

export async function zipMany(root: string): Promise<void> {
  await makeFiles(root, 'many');
  const rounds = await withApp('ZipFile', root, (app) => {
    const turns = new Map<Name, () => Promise<number>>([
      ['ZipFile', async () => (await timed(app, `/many/${MANY}`)).seconds],
      ['zip -0', () => zipCommand(join(root, 'many'))],
    ]);
    return takeTurns(turns, () => warm(root, 'many'));
  });
  print(`ZIP of ${MANY} files of 4 KiB, seconds`, rounds, 2, {
    'our speed / zip -0': (round) => of(round, 'zip -0') / of(round, 'ZipFile'),
  });
}

export async function zip(root: string): Promise<void> {
  await makeFiles(root, 'stored');
  await compare('ZIP of 500 MB in 50 files, CPU seconds', root, '/stored/50', 'cpu', 'stored');
  await makeFiles(root, 'csv');
  await compare('Compressed ZIP of 40 CSV files of 2 MB, seconds', root, '/csv/40', 'seconds', 'csv');
}

export async function zipScale(root: string): Promise<void> {
  await makeFiles(root, 'tiny');
  console.log(
    '\nZIP of 100-byte files: seconds, MiB above an idle app, longest stop of the event loop in ms',
  );
  const hundredRanges = `Range: bytes=${Array.from({ length: 100 }, (_, at) => `${at * 9000}-${at * 9000}`).join()}\r\n`;
  for (const [name, count, headers] of [
    ['ZipFile', 10_000],
    ['ZipFile', 100_000],
    ['ZipFile', 10_000, hundredRanges],
    ['archiver', 10_000],
    ['archiver', 100_000],
    ['yazl', 10_000],
    ['yazl', 100_000],
  ] as const) {
    await warm(root, 'tiny');
    await withApp(name, root, async (app) => {
      const idle = await app.usage();
      const runs = [];
      while (runs.length < (name === 'ZipFile' ? 3 : 1)) {
        runs.push(await timed(app, `/tiny/${count}`, headers));
      }
      const figures = [
        median(runs.map(({ seconds }) => seconds)).toFixed(2),
        (((await app.usage()).peakRss - idle.rss) / 2 ** 20).toFixed(0),
        Math.max(...runs.map(({ stop }) => stop)).toFixed(0),
      ];
      console.log(`  ${`${name}, ${count}${headers ? ', 100 ranges' : ''}`.padEnd(28)}${figures.join(', ')}`);
    });
  }
}
