import { codeOf, FileChangedError } from '../errors.js';
import { lengthOf } from '../http/range.js';
import { exactly, type Reader } from '../streams/reader.js';
import { BuiltInFile, overridesOpen, overridesStat, SNAPSHOT } from './built-in-file.js';
import type { FileSource } from './file-source.js';
import {
  SupersededError,
  TOLERANT,
  type Allowances,
  type Intent,
  type ReadOptions,
  type Snapshot,
  type SourceScope,
} from './snapshot.js';
import { snapshotFromStat } from './stat-and-open.js';

const ATTEMPTS = 3;

/** Keeps the snapshot of one download or save. */
export interface SnapshotKeeper {
  snapshot(intent: Intent): Promise<Snapshot>;
  /** Forgets a snapshot that has turned out to be outdated. Without `successor`, the file is described again. */
  replaceSnapshot(successor: Snapshot | undefined): void;
}

/** Describes the current version of any source. */
export function takeSnapshot(file: FileSource, scope: SourceScope, intent: Intent): Promise<Snapshot> {
  if (!(file instanceof BuiltInFile)) return snapshotFromStat(file, 'custom', scope, intent);
  if (overridesStat(file) || overridesOpen(file)) return snapshotFromStat(file, 'subclass', scope, intent);
  return file[SNAPSHOT](scope, intent);
}

/** Runs `use` on the file's current version. If the file changes before `use` is done, it starts again. */
export async function withCurrentVersion<Result>(
  keeper: SnapshotKeeper,
  use: (snapshot: Snapshot, allowances: Allowances) => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      if (attempt === 1) return await use(await keeper.snapshot({}), {});
      return await use(await keeper.snapshot({ read: 'again' }), TOLERANT);
    } catch (cause) {
      // Nothing has been sent yet, so a file that was rewritten under its first read has merely changed.
      const error = codeOf(cause) === 'FILE_MODIFIED' ? new FileChangedError(undefined, { cause }) : cause;
      if (!(error instanceof FileChangedError) || attempt === ATTEMPTS) throw error;
      keeper.replaceSnapshot(error instanceof SupersededError ? error.successor : undefined);
    }
  }
}

/** Opens a snapshot, and fails if it then gives more or fewer bytes than it declared. */
export async function readSnapshot(
  snapshot: Snapshot,
  scope: SourceScope,
  options: ReadOptions,
): Promise<Reader> {
  const reader = await snapshot.read(scope, options);
  const length = options.range ? lengthOf(options.range) : snapshot.info.size;
  return length === undefined ? reader : exactly(reader, length);
}
