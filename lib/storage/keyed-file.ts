import { FileChangedError, FileNotFoundError } from '../errors.js';
import { BuiltInFile, SNAPSHOT } from '../files/built-in-file.js';
import type { FileInfo } from '../files/file-info.js';
import type { Snapshot, SourceScope } from '../files/snapshot.js';
import type { VirtualFile } from '../files/virtual-file.js';
import { withKnownInfo } from './known-info.js';

/** The content that is in memory under a key at the time of the download, if there is any. */
export class KeyedFile extends BuiltInFile {
  readonly name: string;
  readonly seekable = true;
  readonly #find: () => VirtualFile | undefined;
  readonly #known: FileInfo | undefined;

  constructor(name: string, find: () => VirtualFile | undefined, known?: FileInfo) {
    super();
    this.name = name;
    this.#find = find;
    this.#known = known;
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope): Promise<Snapshot> {
    const file = this.#find();
    if (!file) throw new FileNotFoundError();
    const snapshot = await file[SNAPSHOT](scope, {});
    return {
      info: withKnownInfo(snapshot.info, this.#known),
      read: (...args) =>
        this.#find() === file ? snapshot.read(...args) : Promise.reject(new FileChangedError()),
    };
  }
}
