import { buffer } from 'node:stream/consumers';
import type { FileInfo, Loose } from '../files/file-info.js';
import type { DownloadFile } from '../files/file-source.js';
import { VirtualFile } from '../files/virtual-file.js';
import { withContent } from './read-content.js';
import { KeyedFile } from './keyed-file.js';
import { checkKey, keyFault, missingFile, nameOf, withSuffix } from './keys.js';
import { knownInfo } from './known-info.js';
import { checkFolder, copyFile, fileExists, moveFile, signalOf } from './managed.js';
import type { ManagedStorage, SaveInput, SaveOptions, SignalOptions, StoredFile } from './storage.js';
import { typeToStore } from './stored-type.js';

interface Held {
  readonly content: VirtualFile;
  readonly size: number;
  readonly lastModified: Date;
}

/**
 * Files in this process's memory, for tests.
 *
 * @example
 * ```ts
 * const files = new MemoryStorage();
 * const file = files.file(await files.save('a.txt', 'hello'));
 * ```
 */
export class MemoryStorage implements ManagedStorage {
  readonly #files = new Map<string, Held>();

  file(key: string, info?: Loose<FileInfo>): DownloadFile {
    if (keyFault(key)) return missingFile(key);
    return new KeyedFile(nameOf(key), () => this.#files.get(key)?.content, knownInfo(info));
  }

  save(key: string, content: SaveInput, options: SaveOptions = {}): Promise<string> {
    return withContent(content, options, async (opened) => {
      checkKey(key);
      const contentType = typeToStore(key, opened, options);
      const bytes = await buffer(opened.chunks);
      let free = key;
      while (!options.overwrite && this.#files.has(free)) free = withSuffix(key);
      const lastModified = new Date();
      const file = new VirtualFile(bytes, { name: free, lastModified, contentType });
      this.#files.set(free, { content: file, size: bytes.length, lastModified });
      return free;
    });
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- An invalid key must reject, and not throw.
  async delete(key: string): Promise<void> {
    checkKey(key);
    this.#files.delete(key);
  }

  exists(key: string, options?: SignalOptions): Promise<boolean> {
    return fileExists(this, key, options);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- The other storages have to wait.
  async *list(folder?: string, options?: SignalOptions): AsyncIterable<StoredFile> {
    if (folder !== undefined) checkFolder(folder);
    const signal = signalOf('list', options);
    // The keys are taken first, so that a loop that copies into the same folder ends.
    for (const key of folder === undefined ? [...this.#files.keys()] : this.#keysIn(folder)) {
      signal?.throwIfAborted();
      const held = this.#files.get(key);
      if (held) yield { key, size: held.size, lastModified: held.lastModified, file: this.file(key) };
    }
  }

  copy(from: string, to: string, options?: SaveOptions): Promise<string> {
    return copyFile(this, from, to, options);
  }

  move(from: string, to: string, options?: SaveOptions): Promise<string> {
    return moveFile(this, (key) => this.#files.get(key), from, to, options);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- An invalid folder must reject, and not throw.
  async deleteFolder(folder: string, options?: SignalOptions): Promise<number> {
    checkFolder(folder);
    signalOf('deleteFolder', options);
    const keys = this.#keysIn(folder);
    for (const key of keys) this.#files.delete(key);
    return keys.length;
  }

  #keysIn(folder: string): string[] {
    return [...this.#files.keys()].filter((key) => key.startsWith(`${folder}/`));
  }
}
