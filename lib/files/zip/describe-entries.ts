import { setMaxListeners } from 'node:events';
import { codeOf, FileChangedError, FileNotFoundError } from '../../errors.js';
import { Turns } from '../../streams/time-slice.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';
import { takeSnapshot } from '../take-snapshot.js';
import type { Listed } from './entries.js';

/** One version of one entry. A folder has no snapshot. */
export interface Described {
  readonly listed: Listed;
  readonly snapshot?: Snapshot;
}

export interface Describing {
  readonly intent: Intent;
  readonly atOnce: number;
  /** Gives the entry that takes a missing one's place, if any. */
  readonly replace: ((name: string) => Promise<Listed | undefined>) | undefined;
}

/** Takes a snapshot of every entry, so that a missing one is found before the first byte is sent. */
export async function describeEntries(
  list: readonly Listed[],
  scope: SourceScope,
  { intent, atOnce, replace }: Describing,
): Promise<Described[]> {
  const { signal } = scope;
  if (signal) setMaxListeners(0, signal);

  async function describe(listed: Listed, mayReplace: boolean): Promise<Described | undefined> {
    if (!listed.file) return { listed };
    try {
      return { listed, snapshot: await takeSnapshot(listed.file, scope, intent) };
    } catch (error) {
      if (!(error instanceof FileNotFoundError) || !replace || !mayReplace) {
        throw entryError(listed.name, error);
      }
      const replacement = await replace(listed.name);
      return replacement && describe(replacement, false);
    }
  }

  const described = new Array<Described | undefined>(list.length).fill(undefined);
  const turns = new Turns();
  // The workers share one generator, so the first of them that fails ends it for all.
  const queue = (function* () {
    yield* list.entries();
  })();
  async function work(): Promise<void> {
    for (const [index, listed] of queue) {
      signal?.throwIfAborted();
      described[index] = await describe(listed, true);
      if (turns.isOver) await turns.next();
    }
  }
  await Promise.all(Array.from({ length: Math.min(atOnce, list.length) }, work));
  return described.filter((entry) => entry !== undefined);
}

/** Names the entry for the app's log. The client is not shown these messages. */
export function entryError(name: string, cause: unknown): unknown {
  const entry = `The ZIP entry ${JSON.stringify(name)}`;
  if (cause instanceof FileChangedError) {
    return new FileChangedError(`${entry} changed during the download`, { cause });
  }
  if (!(cause instanceof FileNotFoundError)) return cause;
  return new FileNotFoundError(`${entry} was not found`, { code: codeOf(cause), cause });
}
