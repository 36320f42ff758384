import { resolve } from 'node:path';
import { aBoolean, aFolder, checkOptions, required, type Rules } from '../../check-options.js';
import type { DownloadFile } from '../../files/file-source.js';
import { LocalFile } from '../../files/disk/local-file.js';
import { urlBelow } from '../../http/url.js';
import { removeFile, writeFile } from './atomic-write.js';
import { isDraftKey } from './drafts.js';
import { withContent, type OpenContent } from '../read-content.js';
import { checkKey, keyFault, missingFile } from '../keys.js';
import { aBaseUrl, SAVE_RULES, type SaveInput, type SaveOptions, type Storage } from '../storage.js';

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
export class FileSystemStorage implements Storage {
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

  file(key: string): DownloadFile {
    if (keyFault(key) || isDraftKey(key)) return missingFile(key);
    const file = new LocalFile(key, { root: this.root, cache: this.#cache });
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
}
