import { FileChangedError, FileNotFoundError } from '../errors.js';
import { BuiltInFile, SNAPSHOT } from '../files/built-in-file.js';
import type { Snapshot, SourceScope } from '../files/snapshot.js';
import type { VirtualFile } from '../files/virtual-file.js';

/** The content that is in memory under a key at the time of the download, if there is any. */
export class KeyedFile extends BuiltInFile {
  readonly name: string;
  readonly seekable = true;
  readonly #find: () => VirtualFile | undefined;

  constructor(name: string, find: () => VirtualFile | undefined) {
    super();
    this.name = name;
    this.#find = find;
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope): Promise<Snapshot> {
    const file = this.#find();
    if (!file) throw new FileNotFoundError();
    const snapshot = await file[SNAPSHOT](scope, {});
    return {
      info: snapshot.info,
      read: (...args) =>
        this.#find() === file ? snapshot.read(...args) : Promise.reject(new FileChangedError()),
    };
  }
}
