// Inside the library, a file is read through a snapshot: one version, with a way to read exactly that version. Apps
// see only `stat()` and `open()`. This file converts in both directions.
//
// Most downloads need neither, and a custom source needs one. But a source that wraps or extends a built-in one needs
// both, with the app's code in the middle:
//
//   download -> snapshotFromStat() -> the app's stat() -> infoForStat()    -> the built-in source's snapshot
//   download -> snapshot.read()    -> the app's open() -> streamForOpen()  -> that same snapshot's read()
//
// Three things must get past the app's code, which knows nothing of them:
//
// 1. The version. `stat()` returns a plain object, and `described` links it to its snapshot. If the app passes that
//    object on to `open()`, the same version is read. A copy by `{ ...info }` leads back to the original, so the app
//    may give it another ETag. For any other object, a new snapshot is taken and the ETags are compared.
// 2. The intent, the scope and the allowances. They travel in the options under symbols, which `{ ...options }` keeps.
// 3. A newer version. It comes back in a `SupersededError`, and is wrapped so that the next attempt calls the app's
//    `open()` too. Otherwise a retry would skip whatever that method does, such as decrypting.
import type { Readable } from 'node:stream';
import { FileChangedError } from '../errors.js';
import { clamped, lengthOf } from '../http/range.js';
import { bytesReader, exactly, type Reader } from '../streams/reader.js';
import { readerOf, ReaderStream } from '../streams/to-node-stream.js';
import { toFileInfo, type FileInfo } from './file-info.js';
import type { FileSource, OpenOptions, StatOptions } from './file-source.js';
import {
  SupersededError,
  TOLERANT,
  type Allowances,
  type Intent,
  type ReadOptions,
  type Snapshot,
  type SourceScope,
} from './snapshot.js';

const INTENT = Symbol('intent');
const SCOPE = Symbol('scope');
const ALLOWANCES = Symbol('allowances');
const ORIGINAL = Symbol('original');

interface InfoWithOriginal extends FileInfo {
  readonly [ORIGINAL]?: FileInfo;
}

interface OptionsWithAllowances extends OpenOptions {
  readonly [ALLOWANCES]?: Allowances;
}

/** The source and the snapshot behind each result of a built-in `stat()`. */
const described = new WeakMap<FileInfo, { readonly file: FileSource; readonly snapshot: Snapshot }>();

// From a snapshot to stat() and open()

/** What the download behind a call of a built-in `stat()` intends, if the app's code has passed its options on. */
export function intentOf(options: StatOptions & { readonly [INTENT]?: Intent }): Intent {
  return options[INTENT] ?? { read: 'unknown' };
}

/** The scope of the download behind a call of a built-in `stat()`, with the signal that the app's code has given. */
export function scopeOf(options: StatOptions & { readonly [SCOPE]?: Partial<SourceScope> }): SourceScope {
  return { ...options[SCOPE], signal: options.signal };
}

/** Whether a call of a built-in `stat()` comes from a download, through the app's code. */
export function hasIntent(options: StatOptions): boolean {
  return INTENT in options;
}

/**
 * The result of a built-in `stat()`: a copy of the snapshot's info, by which `open()` finds the snapshot again. Only
 * one that `mayBeCopied` by the app's own `stat()` gets a link, since that shows when objects are compared or logged.
 */
export function infoForStat(file: FileSource, snapshot: Snapshot, { mayBeCopied = false } = {}): FileInfo {
  const original = { ...snapshot.info };
  const info = mayBeCopied ? { ...original, [ORIGINAL]: original } : original;
  const entry = { file, snapshot };
  described.set(original, entry).set(info, entry);
  return info;
}

function originalOf(info: InfoWithOriginal): FileInfo {
  return info[ORIGINAL] ?? info;
}

/** The result of a built-in `open()`. `takeNew` is called unless `options.info` came from this file's `stat()`. */
export async function streamForOpen(
  file: FileSource,
  options: OptionsWithAllowances,
  takeNew: (scope: SourceScope, intent: Intent) => Promise<Snapshot>,
): Promise<Readable> {
  const { range, signal } = options;
  const info = options.info && originalOf(options.info);
  let snapshot = info && snapshotBehind(info, file);
  if (!snapshot) {
    snapshot = await takeNew({ signal }, { expected: info ?? {} });
    if (info?.etag !== undefined && info.etag !== snapshot.info.etag) throw new FileChangedError();
  }
  // A caller that gives no `info` has been promised no version, and takes the file as it is.
  const allowances = info ? options[ALLOWANCES] : { ...TOLERANT, ignoreEncoding: true };
  return new ReaderStream(await readExisting(snapshot, { signal }, { range, ...allowances }));
}

/** Reads as much of a range as the file has. Unlike a download, the app may ask for one without knowing the size. */
async function readExisting(snapshot: Snapshot, scope: SourceScope, options: ReadOptions): Promise<Reader> {
  const { size } = snapshot.info;
  if (size === undefined) return snapshot.read(scope, options);
  if (!options.range) return exactly(await snapshot.read(scope, options), size);
  const range = clamped(options.range, size);
  if (lengthOf(range) <= 0) return bytesReader(Buffer.alloc(0));
  return exactly(await snapshot.read(scope, { ...options, range }), lengthOf(range));
}

function snapshotBehind(info: FileInfo, file: FileSource): Snapshot | undefined {
  const entry = described.get(info);
  return entry?.file === file ? entry.snapshot : undefined;
}

// From stat() and open() to a snapshot

/** A `'subclass'` extends a built-in source and overrides `stat()` or `open()`. Any other source is `'custom'`. */
type SourceKind = 'subclass' | 'custom';

/** Takes a snapshot of a source whose `stat()` or `open()` is the app's own code. */
export async function snapshotFromStat(
  file: FileSource,
  kind: SourceKind,
  scope: SourceScope,
  { read }: Intent,
): Promise<Snapshot> {
  const passedOn = { [INTENT]: { read }, [SCOPE]: { adopt: scope.adopt?.bind(scope), share: scope.share } };
  const info = await file.stat(Object.assign(new LazySignal(scope), passedOn));
  return snapshotThatOpens(file, kind, info as FileInfo);
}

/** `info` is the very object that `stat()` returned. `open()` gets it back unconverted. */
function snapshotThatOpens(file: FileSource, kind: SourceKind, info: FileInfo): Snapshot {
  const checked = toFileInfo(info);
  const builtIn = described.get(originalOf(info))?.snapshot;
  return {
    info: checked,
    relay: builtIn?.relay,
    keepOpen: builtIn?.keepOpen?.bind(builtIn),
    async read(scope, { range, ...allowances }) {
      const options = Object.assign(new LazySignal(scope), { range, info, [ALLOWANCES]: allowances });
      try {
        return readerOf(await file.open(options));
      } catch (error) {
        if (!(error instanceof SupersededError)) throw error;
        // The newer version was described without the app's `stat()`. That description will do only if the app
        // passes ours on as it is. If it makes its own, the download has to call `stat()` again.
        const passesInfoOn = kind === 'subclass' && described.has(info);
        if (!passesInfoOn) throw new FileChangedError();
        const newerInfo = infoForStat(file, error.successor);
        throw new SupersededError(snapshotThatOpens(file, kind, newerInfo));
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
