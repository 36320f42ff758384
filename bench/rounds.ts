import type { Contender } from './contenders.js';
import { startApp, startNginx, type Protocol, type Running } from './processes.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);

export type Name = Contender | 'nginx' | 'zip -0' | 'PutObject' | 'save' | 'saveUpload';
export type Round = ReadonlyMap<Name, number>;

export const of = (round: Round, name: Name): number => round.get(name) ?? NaN;

export function pick<Key extends string>(rounds: Map<Name, Record<Key, number>>[], key: Key): Round[] {
  return rounds.map((round) => new Map([...round].map(([name, result]) => [name, result[key]])));
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** Measures each in turn, round after round, so that a busy moment of the machine affects all alike. */
export async function takeTurns<Result>(
  turns: ReadonlyMap<Name, () => Promise<Result>>,
  beforeRound?: () => unknown,
): Promise<Map<Name, Result>[]> {
  const rounds: Map<Name, Result>[] = [];
  for (let count = 0; count <= ROUNDS; count++) {
    await beforeRound?.();
    const round = new Map<Name, Result>();
    for (const [name, measure] of turns) round.set(name, await measure());
    rounds.push(round);
  }
  // The first round only warms up.
  return rounds.slice(1);
}

/** Starts the servers, and lets them take turns. */
export async function interleave<Result>(
  root: string,
  names: readonly (Contender | 'nginx')[],
  measure: (app: Running) => Promise<Result>,
  beforeRound?: () => unknown,
  protocol?: Protocol,
): Promise<Map<Name, Result>[]> {
  const apps: Running[] = [];
  const turns = new Map<Name, () => Promise<Result>>();
  try {
    for (const name of names) {
      const app = await (name === 'nginx' ? startNginx(root) : startApp(name, root, protocol));
      apps.push(app);
      turns.set(name, () => measure(app));
    }
    return await takeTurns(turns, beforeRound);
  } finally {
    for (const app of apps) app.stop();
  }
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
