// A download of an archive has four steps: list the entries (entries.ts, folder.ts, storage-folder.ts), take a
// snapshot of each (describe-entries.ts), plan the names and offsets (layout.ts), and write the bytes
// (write-archive.ts).
import { basename, resolve } from 'node:path';
import { aString, checkOptions, checkValue, type Rule } from '../../check-options.js';
import { isAsyncIterable, isIterable } from '../../streams/from-content.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { BuiltInFile, PARTS, SNAPSHOT } from '../built-in-file.js';
import type { FileSource } from '../file-source.js';
import { addForRelease, needsRelease, releaseAll, takeForRelease } from '../after-download.js';
import type { Snapshot, SourceScope } from '../snapshot.js';
import { writeArchive } from './write-archive.js';
import { describeEntries } from './describe-entries.js';
import { addEntry, fileIn, toListed, tooManyEntries, type Listed, type ZipInput } from './entries.js';
import { BudgetShare, type CountEntries } from './entry-budget.js';
import { listFolder } from './folder.js';
import { planArchive, type ArchivePlan } from './layout.js';
import { aListableStorage, listStorageFolder, type ListableStorage } from './storage-folder.js';
import {
  ZIP_FOLDER_RULES,
  ZIP_RULES,
  ZIP_STORAGE_RULES,
  type Replacement,
  type ZipFileOptions,
  type ZipFolderOptions,
  type ZipStorageOptions,
} from './zip-options.js';

type EntryList = Iterable<ZipInput> | AsyncIterable<ZipInput>;

/** The entries of an archive. A function is called for each download, when the archive is first needed. */
export type ZipEntries =
  EntryList | ((options: { signal: AbortSignal | undefined }) => EntryList | PromiseLike<EntryList>);

const MAX_ENTRIES = 100_000;
/** How many entries are looked up at once, unless `concurrency` is set. */
const DESCRIBED_AT_ONCE = 32;

const LIST: Rule = {
  expected: 'a list of files, an async iterable of them, or a function that returns either',
  test: (value) => isIterable(value) || isAsyncIterable(value),
};

/**
 * Files from any source as one ZIP archive, which is built while it is sent. If every entry has a known size, the
 * archive has an exact length and supports ranges. If each also has an ETag or a date, a download can resume.
 *
 * @example
 * ```ts
 * new ZipFile([storage.file('a1b2'), { file: storage.file('c3d4'), name: '2026/March.pdf' }], { name: 'all.zip' });
 * ```
 */
export class ZipFile extends BuiltInFile {
  readonly name: string;
  /** Ranges are offered whenever the length is known. */
  readonly seekable = true;
  readonly #options: ZipFileOptions;
  #list: (scope: SourceScope, count: CountEntries) => Listed[] | Promise<Listed[]>;
  /** Whether the entries come from a listing, which has just shown that they exist. */
  #isFromListing = false;
  /** The files that every download of this object has. */
  readonly #own = new Set<FileSource>();
  /** The files that `stat()` and `open()` have listed outside a download, since the last `afterDownload()`. */
  #unreleased = new Set<FileSource>();

  constructor(entries: ZipEntries, options: ZipFileOptions = {}) {
    super();
    if (typeof entries !== 'function') checkValue('ZipFile', 'entries', entries, LIST);
    this.#options = { ...checkOptions<ZipFileOptions>('ZipFile', options, ZIP_RULES) };
    const { name = 'download.zip', maxEntries = MAX_ENTRIES } = options;
    this.name = name;
    if (typeof entries === 'function') {
      this.#list = async (scope, count) =>
        this.#collect(await entries({ signal: scope.signal }), scope, count);
    } else if (isIterable(entries)) {
      const list: Listed[] = [];
      for (const entry of entries) {
        const { file } = addEntry(list, entry, maxEntries);
        if (file) this.#own.add(file);
      }
      this.#list = () => list;
    } else {
      // An iterator can be read only once, so later downloads reuse its entries.
      let list: Promise<Listed[]> | Listed[] | undefined;
      this.#list = async () => {
        list ??= this.#collect(entries, {
          signal: undefined,
          adopt: (file) => addForRelease(this.#own, file),
        });
        // The promise would keep the first request in memory, through its async context.
        list = await list;
        return list;
      };
    }
  }

  /**
   * A folder and all below it, sorted by name and with its empty folders. It is listed when the archive is first
   * needed. Special files, and symlinks that lead outside the folder, are left out.
   *
   * @example
   * ```ts
   * router.get('/albums/:name', downloadView((ctx) => ZipFile.fromFolder(ctx.params.name, { root: '/srv/albums' })));
   * ```
   */
  static fromFolder(path: string, options: ZipFolderOptions = {}): ZipFile {
    checkValue('ZipFile.fromFolder', 'path', path, aString);
    checkOptions('ZipFile.fromFolder', options, ZIP_FOLDER_RULES);
    const {
      root,
      filter,
      dotFiles,
      name = archiveNameOf(resolve(root ?? '', path)),
      ...zipOptions
    } = options;
    const zip = new ZipFile([], { ...zipOptions, name });
    zip.#listWith((checkCount) => listFolder(path, { root, filter, dotFiles }, checkCount));
    return zip;
  }

  /**
   * A folder of a storage and all below it, sorted by name. It is listed when the archive is first needed. A folder
   * that is not a valid key, or that holds no file, is 404.
   *
   * @example
   * ```ts
   * router.get('/mine.zip', requireLogin, downloadView((ctx) => ZipFile.fromStorage(storage, `users/${ctx.state.user}`)));
   * ```
   */
  static fromStorage(storage: ListableStorage, folder: string, options: ZipStorageOptions = {}): ZipFile {
    checkValue('ZipFile.fromStorage', 'storage', storage, aListableStorage);
    // Without a folder, a storage would list everybody's files.
    checkValue('ZipFile.fromStorage', 'folder', folder, aString);
    checkOptions('ZipFile.fromStorage', options, ZIP_STORAGE_RULES);
    const { filter, dotFiles, name = archiveNameOf(folder), ...zipOptions } = options;
    const zip = new ZipFile([], { ...zipOptions, name });
    zip.#listWith((checkCount, signal) =>
      listStorageFolder(storage, folder, { filter, dotFiles, signal, checkCount }),
    );
    return zip;
  }

  /** Passes the call on to every entry. */
  afterDownload(): void | Promise<void> {
    return releaseAll(new Set(this.#takeFiles()));
  }

  /** @internal */
  override [PARTS](): Iterable<FileSource> | undefined {
    // If the app has overridden afterDownload(), the download must call that instead of releasing the entries itself.
    const isOverridden = this.afterDownload !== ZipFile.prototype.afterDownload;
    return isOverridden ? undefined : this.#takeFiles();
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope): Promise<Snapshot> {
    const share = scope.share ?? new BudgetShare();
    const letGo = share.hold(scope.signal);
    let plan: ArchivePlan;
    try {
      plan = await this.#plan(this.#scopeForEntries(scope, share), share.counter());
    } catch (error) {
      letGo();
      throw error;
    }
    // A download keeps its snapshot until it ends, or starts again after a failed read. Other callers may never read.
    if (scope.defer) scope.defer(letGo);
    else letGo();
    const holds = new Set([letGo]);
    function letAllGo(): void {
      for (const release of holds) release();
    }

    return {
      // There is no date, because that of the newest entry would stay the same when another is removed.
      info: { size: plan.layout?.size, etag: plan.etag, contentType: 'application/zip' },
      keepOpen: () => {
        const release = share.hold();
        holds.add(release);
        return Promise.resolve(() => {
          holds.delete(release);
          release();
        });
      },
      read: ({ signal }, { range }) => {
        const archive = writeArchive(plan, range, this.#options.concurrency, signal);
        return Promise.resolve(share.holdFor(archive, signal, letAllGo));
      },
    };
  }

  /** All names in a folder are read before the first becomes an entry, so they are counted as they are found. */
  #listWith(list: (checkCount: CountEntries, signal: AbortSignal | undefined) => EntryList): void {
    const { maxEntries = MAX_ENTRIES } = this.#options;
    this.#isFromListing = true;
    this.#list = (scope, count) => {
      function checkCount(found: number): void {
        scope.signal?.throwIfAborted();
        if (found > maxEntries) throw tooManyEntries(maxEntries);
        count(found);
      }
      return this.#collect(list(checkCount, scope.signal), scope, count);
    };
  }

  /** The entries are released by the download if there is one, or else by the next `afterDownload()`. */
  #scopeForEntries(scope: SourceScope, share: BudgetShare): SourceScope {
    const unreleased = this.#unreleased;
    const adopt = scope.adopt?.bind(scope) ?? ((file: FileSource) => addForRelease(unreleased, file));
    return { signal: scope.signal, adopt, share };
  }

  async #plan(scope: SourceScope, count: CountEntries): Promise<ArchivePlan> {
    const { compress = false, concurrency, onMissing, onError } = this.#options;
    const list = await this.#list(scope, count);
    count(list.length);
    const hasHandler = onMissing !== undefined || onError !== undefined;
    const described = await describeEntries(list, scope, {
      // Even a conditional request may read the archive, and each entry is opened only when the writer reaches it.
      intent: { read: 'later', mustExist: hasHandler && !this.#isFromListing },
      atOnce: concurrency ?? DESCRIBED_AT_ONCE,
      onMissing: onMissing && (async (name) => this.#accept(await onMissing(name), 'onMissing()', scope)),
      onError:
        onError && (async (name, error) => this.#accept(await onError(name, error), 'onError()', scope)),
    });
    return planArchive(described, compress);
  }

  async #collect(entries: EntryList, scope: SourceScope, count?: CountEntries): Promise<Listed[]> {
    checkValue('ZipFile', 'entries', entries, LIST);
    // The files in a collection exist already, so they must be released even if the loop below ends early.
    if (Array.isArray(entries) || entries instanceof Set) {
      for (const entry of entries) this.#adopt(entry, scope);
    }
    const list: Listed[] = [];
    const slice = new TimeSlice();
    for await (const entry of entries) {
      this.#adopt(entry, scope);
      addEntry(list, entry, this.#options.maxEntries ?? MAX_ENTRIES);
      scope.signal?.throwIfAborted();
      count?.(list.length);
      if (slice.isOver) await slice.next();
    }
    return list;
  }

  #accept(replacement: Replacement, label: string, scope: SourceScope): Listed | undefined {
    if (!replacement) return undefined;
    this.#adopt(replacement, scope);
    return toListed(replacement, () => label);
  }

  /** Sees that the entry's `afterDownload()` will be called. */
  #adopt(entry: unknown, scope: SourceScope): void {
    const file = fileIn(entry);
    if (file && needsRelease(file)) scope.adopt?.(file);
  }

  #takeFiles(): FileSource[] {
    const files = [...takeForRelease(this.#own), ...takeForRelease(this.#unreleased)];
    // A listing in progress keeps the old set, so whatever it still finds is released too.
    this.#unreleased = new Set();
    return files;
  }
}

function archiveNameOf(folder: string): string {
  return `${basename(folder) || 'download'}.zip`;
}
