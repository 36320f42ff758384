import type { Contender } from './contenders.js';
import { startApp, startNginx, type Running } from './processes.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);

export type Name = Contender | 'nginx';
export type Round = ReadonlyMap<Name, number>;

export const of = (round: Round, name: Name): number => round.get(name) ?? NaN;

export function pick<Key extends string>(rounds: Map<Name, Record<Key, number>>[], key: Key): Round[] {
  return rounds.map((round) => new Map([...round].map(([name, result]) => [name, result[key]])));
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** Measures each in turn, round after round, so that a busy moment of the machine affects all alike. */
export async function interleave<Result>(
  root: string,
  names: readonly Name[],
  measure: (app: Running) => Promise<Result>,
  beforeRound?: () => unknown,
): Promise<Map<Name, Result>[]> {
  const apps = new Map<Name, Running>();
  const rounds: Map<Name, Result>[] = [];
  try {
    for (const name of names) {
      apps.set(name, await (name === 'nginx' ? startNginx(root) : startApp(name, root)));
    }
    for (let count = 0; count <= ROUNDS; count++) {
      await beforeRound?.();
      const round = new Map<Name, Result>();
      for (const [name, app] of apps) round.set(name, await measure(app));
      rounds.push(round);
    }
  } finally {
    for (const app of apps.values()) app.stop();
  }
  // The first round only warms up.
  return rounds.slice(1);
}

export function print(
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
