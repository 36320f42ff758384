import type { Readable } from 'node:stream';
import { FileChangedError } from '../../errors.js';
import type { ByteRange } from '../../http/range.js';
import type { FileInfo } from '../file-info.js';
import type { Snapshot } from '../snapshot.js';

/** The two requests that a file on another server needs. */
export interface Origin {
  /** Text that tells this file from every other, including the credentials that it is fetched with. */
  readonly address: string;
  /** Set if connections come from a limited pool. A download that pauses for this long gives its connection back. */
  readonly stallMs?: number;
  probe(signal: AbortSignal): Promise<Probed>;
  /** `etag` is that of the wanted version, if it is known. */
  fetch(range: ByteRange | undefined, etag: string | undefined, signal: AbortSignal): Promise<Fetched>;
  /** Says why a request timed out, if that is not the origin's fault. */
  readonly explainTimeout?: () => string | undefined;
}

/** An origin has answered 416: its file ends before the range starts. */
export class RangeRefusedError extends FileChangedError {}

export type Probed = Pick<Snapshot, 'info' | 'relay'>;

export interface Fetched {
  /** Describes the whole file. */
  readonly info: FileInfo;
  /** What `body` holds, if that is not the whole file. */
  readonly range: ByteRange | undefined;
  readonly body: Readable;
}
