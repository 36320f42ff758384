import type { DownloadResponse } from './download-response.js';

/**
 * How a download ended.
 *
 * - `completed`: the whole file was sent. `partial`: a 206 was sent in full.
 * - `aborted`: the client left, or stopped reading. `failed`: the source did, before or after its first byte.
 * - `offloaded`: a front server took over. `redirected`: the client was sent to the file's own URL.
 * - `skipped`: no bytes were due (HEAD, 304, 412, 416), or other middleware answered instead.
 */
export type DownloadResult =
  'completed' | 'partial' | 'aborted' | 'failed' | 'offloaded' | 'redirected' | 'skipped';

/** What the app's `download` event and `onFinish` are given, once for each download. */
export interface DownloadOutcome {
  /** How it ended. */
  readonly result: DownloadResult;
  /** The download, as the last interceptor left it. */
  readonly response: DownloadResponse;
  /** The response's status. */
  readonly status: number;
  /** The bytes of its body that the app passed on, before any compression. A client that left may have fewer. */
  readonly bytesSent: number;
  /** Why it failed, or why the client was cut off. */
  readonly error?: Error;
}
