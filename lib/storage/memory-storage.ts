import type { DownloadFile } from '../files/download-file.js';
import { VirtualFile } from '../files/virtual-file.js';
import { KeyedFile } from './keyed-file.js';
import { checkKey, keyFault, missingFile, nameOf, withSuffix } from './keys.js';
import { chunksOf, type Storage, type StorageContent } from './storage.js';

/** Files in this process's memory, for tests and trials. */
export class MemoryStorage implements Storage {
  readonly #files = new Map<string, VirtualFile>();

  file(key: string): DownloadFile {
    if (keyFault(key)) return missingFile(key);
    return new KeyedFile(nameOf(key), () => this.#files.get(key));
  }

  async save(key: string, content: StorageContent): Promise<string> {
    checkKey(key);
    const chunks: Buffer[] = [];
    for await (const chunk of chunksOf(content)) chunks.push(Buffer.from(chunk));
    let free = key;
    while (this.#files.has(free)) free = withSuffix(key);
    this.#files.set(free, new VirtualFile(Buffer.concat(chunks), { name: free, lastModified: new Date() }));
    return free;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a wrong key rejects, as in every storage
  async delete(key: string): Promise<void> {
    checkKey(key);
    this.#files.delete(key);
  }
}
