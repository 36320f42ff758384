import type { Contender } from './contenders.js';
import { downloadFor, wrk } from './load.js';
import { startApp, startNginx, type Running } from './processes.js';

export const MANY = 20_000;

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const SECONDS = 3;
const PEERS = ['@koa/send', 'send', 'sirv'] as const;
const ALL = ['ours', ...PEERS, 'nginx'] as const;

type Name = Contender | 'nginx';
type Round = ReadonlyMap<Name, number>;

const of = (round: Round, name: Name): number => round.get(name) ?? NaN;
const peers = (round: Round): number[] => PEERS.map((name) => of(round, name));

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** Measures each in turn, round after round, so that a busy moment of the machine falls on all alike. */
async function interleave<Result>(
  root: string,
  names: readonly Name[],
  measure: (app: Running) => Promise<Result>,
): Promise<Map<Name, Result>[]> {
  const apps = new Map<Name, Running>();
  const rounds: Map<Name, Result>[] = [];
  try {
    for (const name of names) {
      apps.set(name, await (name === 'nginx' ? startNginx(root) : startApp(name, root)));
    }
    for (let count = 0; count <= ROUNDS; count++) {
      const round = new Map<Name, Result>();
      for (const [name, app] of apps) round.set(name, await measure(app));
      rounds.push(round);
    }
  } finally {
    for (const app of apps.values()) app.stop();
  }
  // The first only warms up.
  return rounds.slice(1);
}

function print(
  title: string,
  rounds: Round[],
  digits: number,
  ratios: Record<string, (round: Round) => number>,
): void {
  console.log(`\n${title}`);
  for (const name of rounds[0]?.keys() ?? []) {
    const value = median(rounds.map((round) => of(round, name)));
    if (!Number.isNaN(value)) console.log(`  ${name.padEnd(28)}${value.toFixed(digits)}`);
  }
  for (const [label, ratio] of Object.entries(ratios)) {
    const values = rounds.map(ratio);
    const spread = `${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)}`;
    console.log(`  ${label.padEnd(28)}${median(values).toFixed(2)} (${spread})`);
  }
}

const RATIOS = {
  'ours / fastest peer': (round: Round) => of(round, 'ours') / Math.max(...peers(round)),
  'ours / @koa/send': (round: Round) => of(round, 'ours') / of(round, '@koa/send'),
  'ours / nginx': (round: Round) => of(round, 'ours') / of(round, 'nginx'),
};

export async function small(root: string): Promise<void> {
  print(
    'One 4 KiB file, requests a second',
    await interleave(root, ALL, (app) => wrk(app, '/small.bin', SECONDS)),
    0,
    RATIOS,
  );
}

export async function many(root: string): Promise<void> {
  const rounds = await interleave(root, ALL, (app) => wrk(app, '/many/%d.bin', SECONDS, MANY));
  print(`${MANY} different 4 KiB files, requests a second`, rounds, 0, RATIOS);
}

export async function large(root: string): Promise<void> {
  const rounds = await interleave(root, ALL, (app) => downloadFor(app, '/large.bin', SECONDS));
  const pick = (key: 'rate' | 'cpu'): Round[] =>
    rounds.map((round) => new Map([...round].map(([name, result]) => [name, result[key]])));
  print('A 64 MiB file, GB a second', pick('rate'), 2, RATIOS);
  print('A 64 MiB file, CPU seconds a GB', pick('cpu'), 2, {
    'ours / thriftiest peer': (round) => of(round, 'ours') / Math.min(...peers(round)),
  });
}

export async function handoff(root: string): Promise<void> {
  const rounds = await interleave(root, ['hand-off', 'unchecked', 'three lines'], (app) =>
    wrk(app, '/small.bin', SECONDS),
  );
  print('Hand-off, requests a second', rounds, 0, {
    'hand-off / three lines': (round) => of(round, 'hand-off') / of(round, 'three lines'),
    'unchecked / three lines': (round) => of(round, 'unchecked') / of(round, 'three lines'),
  });
}
