import { lengthOf } from '../http/range.js';
import { exactly, type Reader } from '../streams/reader.js';
import { BuiltInFile, overridesOpen, SNAPSHOT } from './built-in-file.js';
import type { FileSource } from './file-source.js';
import type { Intent, ReadOptions, Snapshot, SourceScope } from './snapshot.js';
import { snapshotFromStat } from './stat-and-open.js';

/** Describes the current version of any source. */
export function takeSnapshot(file: FileSource, scope: SourceScope, intent: Intent): Promise<Snapshot> {
  if (!(file instanceof BuiltInFile)) return snapshotFromStat(file, 'custom', scope);
  if (overridesStatOrOpen(file)) return snapshotFromStat(file, 'subclass', scope);
  return file[SNAPSHOT](scope, intent);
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

function overridesStatOrOpen(file: BuiltInFile): boolean {
  return file.stat !== BuiltInFile.prototype.stat || overridesOpen(file);
}
