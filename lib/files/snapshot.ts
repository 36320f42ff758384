import { FileChangedError } from '../errors.js';
import type { ByteRange } from '../http/range.js';
import type { Reader } from '../streams/reader.js';
import type { FileSource } from './file-source.js';
import type { FileInfo } from './file-info.js';
import type { BudgetShare } from './zip/entry-budget.js';

/** What a source needs to know about the download that it serves. */
export interface SourceScope {
  /** Aborted when nobody wants the rest of the content. It is created on first use, because that is slow. */
  readonly signal: AbortSignal | undefined;
  /** Has a file's `afterDownload()` called when this download ends. */
  readonly adopt?: ((file: FileSource) => void) | undefined;
  /** Runs `cleanUp` when this download ends. */
  defer?(cleanUp: () => void): void;
  /** Set for the entries of an archive, so that a nested archive counts as part of the same download. */
  readonly share?: BudgetShare | undefined;
}

/** What the caller intends, so that a source can save a round trip or take a precaution. */
export interface Intent {
  /**
   * Set if the read will accept growth: on a second attempt, or `'later'`, after other files, as in an archive.
   * A file that is read later must also prove now that it can be read. The app's own `stat()` leaves it `'unknown'`.
   */
  readonly read?: 'again' | 'later' | 'unknown' | undefined;
  /** What the caller of a public `open()` already believes about the file. A source need not look further. */
  readonly expected?: FileInfo | undefined;
  /** Whether to check that the file exists even if the app has supplied its metadata. */
  readonly mustExist?: boolean | undefined;
}

/** The changes since the snapshot that a read accepts. Any other change is a `FileChangedError`. */
export interface Allowances {
  /** A file on disk may have been appended to, as a busy log is at every look. Its old bytes are read, if its old tail is still there. */
  readonly allowGrowth?: boolean | undefined;
  /** An origin may generate its content anew for each request. No length, ETag or date is then promised. */
  readonly allowRegeneration?: boolean | undefined;
}

/** For a read that cannot start again from a new snapshot, or for which that has not helped. */
export const TOLERANT: Allowances = { allowGrowth: true, allowRegeneration: true };

export interface ReadOptions extends Allowances {
  /** Given only if the file is seekable. */
  readonly range?: ByteRange | undefined;
  /** Whether the bytes are wanted as they are stored, even if they turn out to have a Content-Encoding. */
  readonly ignoreEncoding?: boolean | undefined;
}

/** What matters if nginx, or a client that is redirected, is to fetch a remote file in our place. */
export interface RelayFacts {
  /** Where an HTTP origin's redirects led. */
  readonly location?: URL;
  /** Whether the origin sends user metadata in headers such as `x-amz-meta-*`. */
  readonly hasMetadata: boolean;
  /** Whether the content is in an archive, so that the origin will probably refuse to send it. */
  readonly isArchived?: boolean;
}

/** One version of one file. State for a request lives here, because requests may share a source. */
export interface Snapshot {
  readonly info: FileInfo;
  readonly relay?: RelayFacts | undefined;
  /** Whether each read costs a round trip over the network. */
  readonly isRemote?: boolean;
  readonly isExecutable?: boolean;
  /** Text that only exactly this content has, within this process. It is undefined if a change could go unnoticed. */
  identity?(): string | undefined;
  /**
   * Lets several reads find this version, even if the file is replaced or appended to between them. That lasts until
   * the returned function is called, which must happen exactly once.
   */
  readonly keepOpen?: ((allowances: Allowances) => Promise<() => void>) | undefined;
  /** Opens this version, or rejects with `FileChangedError`. */
  read(scope: SourceScope, options: ReadOptions): Promise<Reader>;
}

/** A source found another version than it had described, and already knows all about that one. */
export class SupersededError extends FileChangedError {
  readonly #successor: Snapshot;

  constructor(successor: Snapshot) {
    super();
    this.#successor = successor;
  }

  /** The version to try next, which saves asking the source again. */
  get successor(): Snapshot {
    return this.#successor;
  }
}
