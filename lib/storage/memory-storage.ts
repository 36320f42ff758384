import { buffer } from 'node:stream/consumers';
import type { DownloadFile } from '../files/file-source.js';
import { VirtualFile } from '../files/virtual-file.js';
import { withContent } from './read-content.js';
import { KeyedFile } from './keyed-file.js';
import { checkKey, keyFault, missingFile, nameOf, withSuffix } from './keys.js';
import type { SaveInput, SaveOptions, Storage } from './storage.js';
import { typeToStore } from './stored-type.js';

/**
 * Files in this process's memory, for tests.
 *
 * @example
 * ```ts
 * const files = new MemoryStorage();
 * const file = files.file(await files.save('a.txt', 'hello'));
 * ```
 */
export class MemoryStorage implements Storage {
  readonly #files = new Map<string, VirtualFile>();

  file(key: string): DownloadFile {
    if (keyFault(key)) return missingFile(key);
    return new KeyedFile(nameOf(key), () => this.#files.get(key));
  }

  save(key: string, content: SaveInput, options: SaveOptions = {}): Promise<string> {
    return withContent(content, options, async (opened) => {
      checkKey(key);
      const contentType = typeToStore(key, opened, options);
      const bytes = await buffer(opened.chunks);
      let free = key;
      while (!options.overwrite && this.#files.has(free)) free = withSuffix(key);
      this.#files.set(free, new VirtualFile(bytes, { name: free, lastModified: new Date(), contentType }));
      return free;
    });
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- An invalid key must reject, and not throw.
  async delete(key: string): Promise<void> {
    checkKey(key);
    this.#files.delete(key);
  }
}
