import type { Readable } from 'node:stream';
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
import {
  isDownloadFile,
  type DownloadFile,
  type FileInfo,
  type OpenOptions,
  type StatOptions,
} from './download-file.js';
import { FileChangedError } from './file-changed.js';
import { ReaderStream } from './reader-stream.js';
import { RELEASE, releaseAll } from './release.js';
import { archiveReader } from './zip/archive-reader.js';
import { planArchive, type Plan } from './zip/plan.js';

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
    isDownloadFile(value) ||
    (isRecord(value) && isDownloadFile(value.file) && typeof (value.name ?? '') === 'string'),
};

/**
 * Files of any source as one archive, made while it is sent. Entries are stored, not deflated, so its length is
 * known if theirs are. It resumes safely if each also has an ETag or a date.
 */
export class ZipFile implements DownloadFile {
  readonly name: string;
  readonly seekable = true;
  readonly #sources: { file: DownloadFile; name: string }[] = [];
  readonly #plans = new WeakMap<FileInfo, Plan>();

  constructor(entries: Iterable<ZipEntry>, options: ZipFileOptions = {}) {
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
      const file = isDownloadFile(entry) ? entry : entry.file;
      this.#sources.push({ file, name: entry.name ?? file.name });
    }
  }

  async stat({ signal }: StatOptions = {}): Promise<FileInfo> {
    const plan = await planArchive(this.#sources, signal);
    // No date: that of the newest entry would stay the same when another is removed.
    const info = { size: plan.size, etag: plan.etag, contentType: 'application/zip' };
    this.#plans.set(info, plan);
    return info;
  }

  async open({ range, info, signal }: OpenOptions = {}): Promise<Readable> {
    const plan = (info && this.#plans.get(info)) ?? (await planArchive(this.#sources, signal));
    if (info?.etag !== undefined && info.etag !== plan.etag) throw new FileChangedError();
    return new ReaderStream(archiveReader(plan, range, signal));
  }

  /** @internal */
  [RELEASE](): Promise<unknown> | undefined {
    return releaseAll(this.#sources.map(({ file }) => file));
  }
}
