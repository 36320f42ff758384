import { SNAPSHOT } from '../../files/built-in-file.js';
import { LocalFile, type LocalFileOptions } from '../../files/disk/local-file.js';
import type { FileInfo } from '../../files/file-info.js';
import type { Intent, Snapshot, SourceScope } from '../../files/snapshot.js';
import { withKnownInfo } from '../known-info.js';

/** A file on disk of which the app keeps a record. It is looked up, checked and offloaded like any other. */
export class RecordedFile extends LocalFile {
  readonly #known: FileInfo;

  constructor(key: string, options: LocalFileOptions, known: FileInfo) {
    super(key, options);
    this.#known = known;
  }

  /** @internal */
  override async [SNAPSHOT](scope: SourceScope, intent: Intent): Promise<Snapshot> {
    const snapshot = await super[SNAPSHOT](scope, intent);
    // Each lookup makes a new snapshot. It is changed and not wrapped, because its class shows that it is on disk.
    return Object.assign(snapshot, { info: withKnownInfo(snapshot.info, this.#known) });
  }
}
