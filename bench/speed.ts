import { downloadFor, wrk } from './load.js';
import { startApp } from './processes.js';
import { interleave, of, pick, print, type Round } from './rounds.js';
import { makeFiles, MANY, warm } from './workloads.js';

const SECONDS = Number(process.env.SECONDS_EACH ?? 3);
const PEERS = ['@koa/send', 'send', '@fastify/send', 'sirv'] as const;
const ALL = ['ours', ...PEERS, 'nginx'] as const;

const peers = (round: Round): number[] => PEERS.map((name) => of(round, name));

const RATIOS = {
  'ours / best peer': (round: Round) => of(round, 'ours') / Math.max(...peers(round)),
  'ours / nginx': (round: Round) => of(round, 'ours') / of(round, 'nginx'),
};

async function oneFile(root: string, name: string, title: string): Promise<void> {
  const rounds = await interleave(
    root,
    ALL,
    (app) => wrk(app, `/${name}`, SECONDS),
    () => warm(root, name),
  );
  print(`One ${title} file, requests a second`, rounds, 0, RATIOS);
}

export const small = (root: string): Promise<void> => oneFile(root, 'small.bin', '4 KiB');
export const medium = (root: string): Promise<void> => oneFile(root, 'medium.bin', '256 KiB');

export async function many(root: string): Promise<void> {
  await makeFiles(root, 'many');
  const rounds = await interleave(
    root,
    ALL,
    (app) => wrk(app, '/many/%d.bin', SECONDS, MANY),
    () => warm(root, 'many'),
  );
  print(`${MANY} different 4 KiB files, requests a second`, rounds, 0, RATIOS);
}

export async function large(root: string): Promise<void> {
  const rounds = await interleave(
    root,
    ALL,
    (app) => downloadFor(app, '/large.bin', SECONDS),
    () => warm(root, 'large.bin'),
  );
  print('A 64 MiB file, GB a second', pick(rounds, 'rate'), 2, RATIOS);
  print('A 64 MiB file, CPU seconds a GB', pick(rounds, 'cpu'), 2, {
    'ours / best peer': (round) => of(round, 'ours') / Math.min(...peers(round)),
  });
}

export async function rows(root: string): Promise<void> {
  const rounds = await interleave(root, ['rows', 'Readable.from'], (app) =>
    downloadFor(app, '/500000', SECONDS, 1),
  );
  print('500,000 short rows from an async generator, GB a second', pick(rounds, 'rate'), 3, {
    'ours / plain Koa': (round) => of(round, 'rows') / of(round, 'Readable.from'),
  });
}

export async function remote(): Promise<void> {
  const store = await startApp('store', '');
  const names = ['s3', 'url', 'SDK stream'] as const;
  const rounds = await interleave(`http://127.0.0.1:${store.port}`, names, (app) =>
    downloadFor(app, `/${64 * 2 ** 20}`, SECONDS),
  );
  store.stop();
  print('A 64 MiB object from a store, GB a second', pick(rounds, 'rate'), 2, {
    'S3 / plain Koa': (round) => of(round, 's3') / of(round, 'SDK stream'),
    'URL / plain Koa': (round) => of(round, 'url') / of(round, 'SDK stream'),
  });
}

export async function offload(root: string): Promise<void> {
  const rounds = await interleave(root, ['offload', 'unchecked', 'three lines'], (app) =>
    wrk(app, '/small.bin', SECONDS),
  );
  print('X-Accel-Redirect, requests a second', rounds, 0, {
    'offload / three lines': (round) => of(round, 'offload') / of(round, 'three lines'),
    'unchecked / three lines': (round) => of(round, 'unchecked') / of(round, 'three lines'),
  });
}
