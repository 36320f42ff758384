import { basename } from 'node:path';
import { BuiltInFile, SNAPSHOT } from '../built-in-file.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';
import { diskSnapshot } from './disk-snapshot.js';

/**
 * A file that was found by listing a folder. Its path came from the disk and not from a client, so unlike that of a
 * `LocalFile` it need not be UTF-8. It must still really be inside `root` when it is looked up.
 */
export class ListedFile extends BuiltInFile {
  readonly name: string;
  readonly seekable = true;
  readonly #path: string;
  readonly #root: string;

  constructor(path: string, root: string) {
    super();
    this.name = basename(path);
    this.#path = path;
    this.#root = root;
  }

  /** @internal */
  [SNAPSHOT](_scope: SourceScope, intent: Intent): Promise<Snapshot> {
    return diskSnapshot(this.#path, this.#root, true, intent);
  }
}
