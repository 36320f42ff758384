import { FileChangedError } from '../errors.js';
import { lengthOf } from '../http/range.js';
import { readerOf } from '../streams/to-node-stream.js';
import { exactly, type Reader } from '../streams/reader.js';
import { BuiltInFile, ALLOWANCES, remember, SNAPSHOT, snapshotBehind } from './built-in-file.js';
import type { FileSource, StatOptions } from './file-source.js';
import { toFileInfo, type FileInfo } from './file-info.js';
import {
  SupersededError,
  type Intent,
  type ReadOptions,
  type Snapshot,
  type SourceScope,
} from './snapshot.js';

/** Describes the current version of any source. */
export function takeSnapshot(file: FileSource, scope: SourceScope, intent: Intent): Promise<Snapshot> {
  const { prototype } = BuiltInFile;
  const isUnmodified =
    file instanceof BuiltInFile && file.stat === prototype.stat && file.open === prototype.open;
  return isUnmodified ? file[SNAPSHOT](scope, intent) : statAndAdapt(file, scope);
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

async function statAndAdapt(file: FileSource, scope: SourceScope): Promise<Snapshot> {
  return adapt(file, (await file.stat(new LazySignal(scope))) as FileInfo);
}

/** The adapter for custom objects, and for subclasses that override `stat()` or `open()`. */
function adapt(file: FileSource, info: FileInfo): Snapshot {
  return {
    info: toFileInfo(info),
    relay: snapshotBehind(info)?.relay,
    async read(scope, { range, ...allowances }) {
      const options = Object.assign(new LazySignal(scope), { range, info, [ALLOWANCES]: allowances });
      try {
        return readerOf(await file.open(options));
      } catch (error) {
        if (!(error instanceof SupersededError)) throw error;
        // The next attempt must go through the custom code again. Only an unchanged result of `stat()` can be replaced.
        if (!(file instanceof BuiltInFile && snapshotBehind(info))) throw new FileChangedError();
        throw new SupersededError(adapt(file, remember(file, error.successor)));
      }
    },
  };
}

/** Options whose signal is created only if the source reads it. Most sources never do. */
class LazySignal implements StatOptions {
  declare readonly signal: AbortSignal | undefined;
  readonly #scope: SourceScope;

  // It is an own property, so that `{ ...options }` keeps it.
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    get(this: LazySignal) {
      return this.#scope.signal;
    },
  };

  constructor(scope: SourceScope) {
    this.#scope = scope;
    Object.defineProperty(this, 'signal', LazySignal.#SIGNAL);
  }
}
