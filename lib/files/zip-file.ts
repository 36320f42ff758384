import {
  aString,
  checkOptions,
  checkValue,
  isRecord,
  whole,
  type Rule,
  type Rules,
} from '../check-options.js';
import { DownloadError } from '../errors.js';
import { BuiltInFile, SNAPSHOT } from './built-in-file.js';
import { isFileSource, type DownloadFile, type FileSource } from './download-file.js';
import { releaseAll } from './release.js';
import type { Snapshot, SourceScope } from './snapshot.js';
import { archiveReader } from './zip/archive-reader.js';
import { planArchive } from './zip/plan.js';

/** A file in an archive: a wrapper under its own name, or under another, in which slashes make folders. */
export type ZipEntry = DownloadFile | { readonly file: DownloadFile; readonly name?: string | undefined };

/** For {@link ZipFile}. */
export interface ZipFileOptions {
  /** The name that the client saves it under. Default: `'download.zip'`. */
  name?: string | undefined;
  /** More entries than this are refused. Default: 100000. */
  maxEntries?: number | undefined;
}

const RULES: Rules<ZipFileOptions> = { name: aString, maxEntries: whole('entries', 1) };

const ENTRIES: Rule = {
  expected: 'a list of file wrappers',
  test: (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
};

const ENTRY: Rule = {
  expected: 'a file wrapper, or { file, name }',
  test: (value) =>
    isFileSource(value) ||
    (isRecord(value) && isFileSource(value.file) && typeof (value.name ?? '') === 'string'),
};

/**
 * Files of any source as one archive, made while it is sent. Entries are stored, not deflated, so its length is
 * known if theirs are. It resumes safely if each also has an ETag or a date.
 */
export class ZipFile extends BuiltInFile {
  readonly name: string;
  readonly seekable = true;
  readonly #sources: { file: FileSource; name: string }[] = [];

  constructor(entries: Iterable<ZipEntry>, options: ZipFileOptions = {}) {
    super();
    checkValue('ZipFile', 'entries', entries, ENTRIES);
    checkOptions('ZipFile', options, RULES);
    const { name = 'download.zip', maxEntries = 100_000 } = options;
    this.name = name;
    for (const entry of entries) {
      if (this.#sources.length === maxEntries) {
        const message = `ZipFile: there are more than ${maxEntries} entries; raise "maxEntries" to allow that`;
        throw new DownloadError(message, { code: 'TOO_MANY_ENTRIES' });
      }
      checkValue('ZipFile', `entries[${this.#sources.length}]`, entry, ENTRY);
      const file = isFileSource(entry) ? entry : (entry as { file: FileSource }).file;
      this.#sources.push({ file, name: entry.name ?? file.name });
    }
  }

  /** Passes the call on to every entry. */
  afterDownload(): void | Promise<void> {
    return releaseAll(new Set(this.#sources.map(({ file }) => file)));
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope): Promise<Snapshot> {
    const plan = await planArchive(this.#sources, scope.signal);
    return {
      // There is no date, because that of the newest entry would stay the same when another is removed.
      info: { size: plan.size, etag: plan.etag, contentType: 'application/zip' },
      read: ({ signal }, { range }) => Promise.resolve(archiveReader(plan, range, signal)),
    };
  }
}
