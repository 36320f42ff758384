import { resolve } from 'node:path';
import { aBoolean, aFolder, checkOptions, matching, required, type Rules } from '../check-options.js';
import type { DownloadFile } from '../files/download-file.js';
import { LocalFile } from '../files/local-file.js';
import { urlBelow } from '../http/url.js';
import { removeFile, writeFile } from './disk-writer.js';
import { checkKey, keyFault, missingFile } from './keys.js';
import { chunksOf, type Storage, type StorageContent } from './storage.js';

/** For {@link FileSystemStorage}. */
export interface FileSystemStorageOptions {
  /** The folder. The first save makes it. */
  root: string;
  /** The URL at which a server shows `root` to everyone. Default: none; the storage is private. */
  baseUrl?: string | undefined;
  /** As for `LocalFile`: turn it off on a network file system. Default: `true`. */
  cache?: boolean | undefined;
}

const RULES: Rules<FileSystemStorageOptions> = {
  root: required(aFolder),
  cache: aBoolean,
  baseUrl: matching(
    /^(?:https?:\/\/[^/?#]|\/)[^?#]*$/,
    "a URL such as 'https://cdn.example.com/media' or '/media'",
  ),
};

/** Files in a folder, each as it is under its key, and readable by a front server's user. */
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
    if (keyFault(key)) return missingFile(key);
    const file = new LocalFile(key, { root: this.root, cache: this.#cache });
    const baseUrl = this.#baseUrl;
    return baseUrl ? Object.assign(file, { url: () => Promise.resolve(urlBelow(baseUrl, key)) }) : file;
  }

  async save(key: string, content: StorageContent): Promise<string> {
    checkKey(key);
    return writeFile(this.root, key, chunksOf(content));
  }

  async delete(key: string): Promise<void> {
    checkKey(key);
    await removeFile(this.root, key);
  }
}
