// The first step of a download: finds out which version of each entry goes into the archive.
import { setMaxListeners } from 'node:events';
import { codeOf, FileChangedError, FileNotFoundError, isError, sourceError } from '../../errors.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';
import { takeSnapshot } from '../take-snapshot.js';
import type { Listed } from './entries.js';
import { forEachInPool } from './worker-pool.js';

/** One version of one entry. A folder has no snapshot. */
export interface Described {
  readonly listed: Listed;
  readonly snapshot?: Snapshot;
}

export interface DescribeOptions {
  readonly intent: Intent;
  readonly atOnce: number;
  /** These two give the entry that takes the place of one whose lookup has failed, if any. */
  readonly onMissing: ((name: string) => Promise<Listed | undefined>) | undefined;
  readonly onError: ((name: string, error: Error) => Promise<Listed | undefined>) | undefined;
}

/** Takes a snapshot of every entry, so that a missing one is found before the first byte is sent. */
export async function describeEntries(
  list: readonly Listed[],
  scope: SourceScope,
  { intent, atOnce, onMissing, onError }: DescribeOptions,
): Promise<Described[]> {
  const { signal } = scope;
  // Many lookups listen to the signal at once, and Node would warn of a leak above ten.
  if (signal) setMaxListeners(0, signal);

  /** Returns `undefined` if the app has no handler for this kind of failure. */
  function replace(name: string, error: unknown): Promise<Listed | undefined> | undefined {
    // A nested archive that finds no room is not at fault. The whole download is refused, and may be tried again.
    if (codeOf(error) === 'TOO_MANY_ARCHIVES') return undefined;
    // An entry that was replaced during its lookup is not missing. The download starts again.
    if (error instanceof FileChangedError) return undefined;
    if (error instanceof FileNotFoundError) return onMissing?.(name);
    return onError?.(name, isError(error) ? error : sourceError(error));
  }

  async function describe(listed: Listed, mayReplace: boolean): Promise<Described | undefined> {
    if (!listed.file) return { listed };
    try {
      // A replacement was in no listing, so nothing has shown yet that it exists.
      const mustExist = intent.mustExist === true || !mayReplace;
      return { listed, snapshot: await takeSnapshot(listed.file, scope, { ...intent, mustExist }) };
    } catch (error) {
      // A lookup that was aborted says nothing about its entry.
      const replacing = mayReplace && !signal?.aborted ? replace(listed.name, error) : undefined;
      if (!replacing) throw entryError(listed.name, error);
      const replacement = await replacing;
      return replacement && describe(replacement, false);
    }
  }

  const described = new Array<Described | undefined>(list.length).fill(undefined);
  await forEachInPool(list, { workers: atOnce, signal }, async (listed, index) => {
    described[index] = await describe(listed, true);
  });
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
