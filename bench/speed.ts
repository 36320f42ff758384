import { curl, downloadFor, READER, wrk } from './load.js';
import { startApp } from './processes.js';
import { interleave, of, pick, print, type Round } from './rounds.js';
import { makeFiles, MANY, warm } from './workloads.js';

const SECONDS = Number(process.env.SECONDS_EACH ?? 3);
const PEERS = ['@koa/send', 'send', '@fastify/send', 'sirv'] as const;
const ALL = ['ours', ...PEERS, 'nginx'] as const;

const peers = (round: Round): number[] => PEERS.map((name) => of(round, name));
const toBestPeer = (round: Round): number => of(round, 'ours') / Math.max(...peers(round));

const RATIOS = {
  'ours / best peer': toBestPeer,
  'ours / nginx': (round: Round) => of(round, 'ours') / of(round, 'nginx'),
};

export async function small(root: string): Promise<void> {
  const rounds = await interleave(
    root,
    ['bare Koa', ...ALL],
    (app) => wrk(app, '/small.bin', SECONDS),
    () => warm(root, 'small.bin'),
  );
  print('One 4 KiB file, requests a second', rounds, 0, {
    ...RATIOS,
    'ours / bare Koa': (round) => of(round, 'ours') / of(round, 'bare Koa'),
  });
}

export async function medium(root: string): Promise<void> {
  const rounds = await interleave(
    root,
    ALL,
    (app) => wrk(app, '/medium.bin', SECONDS),
    () => warm(root, 'medium.bin'),
  );
  print('One 256 KiB file, requests a second', rounds, 0, RATIOS);
}

export async function many(root: string, connections: number): Promise<void> {
  await makeFiles(root, 'many');
  const rounds = await interleave(
    root,
    ALL,
    (app) => wrk(app, '/many/%d.bin', SECONDS, { count: MANY, connections }),
    () => warm(root, 'many'),
  );
  print(`${MANY} different 4 KiB files on ${connections} connections, requests a second`, rounds, 0, RATIOS);
}

export async function large(root: string, client = READER): Promise<void> {
  const rounds = await interleave(
    root,
    ALL,
    (app) => downloadFor(app, '/large.bin', SECONDS, client),
    () => warm(root, 'large.bin'),
  );
  print('A 64 MiB file, GB a second', pick(rounds, 'rate'), 2, RATIOS);
  print('A 64 MiB file, CPU seconds a GB', pick(rounds, 'cpu'), 2, {
    'ours / best peer': (round) => of(round, 'ours') / Math.min(...peers(round)),
  });
}

export async function encrypted(root: string, protocol: 'https' | 'http2'): Promise<void> {
  const client = curl(root, protocol);
  const rounds = await interleave(
    root,
    ['ours', ...PEERS],
    (app) => downloadFor(app, '/large.bin', SECONDS, client),
    () => warm(root, 'large.bin'),
    protocol,
  );
  print('A 64 MiB file with TLS, GB a second', pick(rounds, 'rate'), 2, { 'ours / best peer': toBestPeer });
}

export async function rows(root: string, client = READER): Promise<void> {
  const rounds = await interleave(root, ['rows', 'Readable.from'], (app) =>
    downloadFor(app, '/500000', SECONDS, { ...client, connections: 1 }),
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
    'unchecked / offload': (round) => of(round, 'unchecked') / of(round, 'offload'),
  });
}
