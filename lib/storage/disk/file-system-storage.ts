import { join, resolve } from 'node:path';
import { aBoolean, aFolder, checkOptions, required, type Rules } from '../../check-options.js';
import type { DownloadFile } from '../../files/file-source.js';
import type { FileInfo, Loose } from '../../files/file-info.js';
import { throwUnlessAbsent } from '../../files/disk/disk-error.js';
import { lstat } from '../../files/disk/fs-calls.js';
import { LocalFile } from '../../files/disk/local-file.js';
import { urlBelow } from '../../http/url.js';
import { removeFile, writeFile } from './atomic-write.js';
import { isFileKey } from './drafts.js';
import { listFiles } from './list-files.js';
import { RecordedFile } from './recorded-file.js';
import { removeFolder } from './remove-folder.js';
import { withContent, type OpenContent } from '../read-content.js';
import { checkKey, missingFile } from '../keys.js';
import { knownInfo } from '../known-info.js';
import { checkFolder, copyFile, fileExists, moveFile, signalOf } from '../managed.js';
import {
  aBaseUrl,
  SAVE_RULES,
  type ManagedStorage,
  type SaveInput,
  type SaveOptions,
  type SignalOptions,
  type StoredFile,
} from '../storage.js';

/** Options for {@link FileSystemStorage}. */
export interface FileSystemStorageOptions {
  /** The folder. The first save creates it. */
  root: string;
  /** The public URL at which a web server shows `root`. Default: none, and the storage is private. */
  baseUrl?: string | undefined;
  /** As for `LocalFile`: turn it off on a network file system. Default: `true`. */
  cache?: boolean | undefined;
}

const RULES: Rules<FileSystemStorageOptions> = {
  root: required(aFolder),
  cache: aBoolean,
  baseUrl: aBaseUrl,
};

/**
 * Files in a folder. Each is stored unchanged under its key, and a reverse proxy's user can read it.
 *
 * @example
 * ```ts
 * const files = new FileSystemStorage({ root: '/var/www/files' });
 * router.get('/files/*path', requireLogin, storageView(files));
 * ```
 */
export class FileSystemStorage implements ManagedStorage {
  /** The folder, as an absolute path. */
  readonly root: string;
  readonly #baseUrl: string | undefined;
  readonly #cache: boolean | undefined;

  constructor(options: FileSystemStorageOptions) {
    checkOptions('FileSystemStorage', options, RULES);
    this.root = resolve(options.root);
    this.#baseUrl = options.baseUrl;
    this.#cache = options.cache;
  }

  file(key: string, info?: Loose<FileInfo>): DownloadFile {
    if (!isFileKey(key)) return missingFile(key);
    const options = { root: this.root, cache: this.#cache };
    const known = knownInfo(info);
    const file = known ? new RecordedFile(key, options, known) : new LocalFile(key, options);
    const baseUrl = this.#baseUrl;
    return baseUrl ? Object.assign(file, { url: () => Promise.resolve(urlBelow(baseUrl, key)) }) : file;
  }

  save(key: string, content: SaveInput, options: SaveOptions = {}): Promise<string> {
    const write = ({ chunks }: OpenContent): Promise<string> => {
      checkKey(key);
      checkOptions('save', options, SAVE_RULES);
      return writeFile(this.root, key, chunks, options);
    };
    return withContent(content, options, write, () => this.file(key));
  }

  async delete(key: string): Promise<void> {
    checkKey(key);
    await removeFile(this.root, key);
  }

  exists(key: string, options?: SignalOptions): Promise<boolean> {
    return fileExists(this, key, options);
  }

  async *list(folder?: string, options?: SignalOptions): AsyncIterable<StoredFile> {
    if (folder !== undefined) checkFolder(folder);
    for await (const found of listFiles(this.root, folder, signalOf('list', options))) {
      yield { ...found, file: this.file(found.key) };
    }
  }

  copy(from: string, to: string, options?: SaveOptions): Promise<string> {
    return copyFile(this, from, to, options);
  }

  move(from: string, to: string, options?: SaveOptions): Promise<string> {
    return moveFile(this, (key) => this.#versionAt(key), from, to, options);
  }

  async deleteFolder(folder: string, options?: SignalOptions): Promise<number> {
    checkFolder(folder);
    return await removeFolder(this.root, folder, signalOf('deleteFolder', options));
  }

  /** Describes what `delete` would remove, which for a symlink is not its target. */
  async #versionAt(key: string): Promise<string | undefined> {
    const stats = isFileKey(key) ? await lstat(join(this.root, key)).catch(throwUnlessAbsent) : undefined;
    return stats && [stats.dev, stats.ino, stats.size, stats.mtimeMs].join();
  }
}
