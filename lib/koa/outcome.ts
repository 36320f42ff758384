// Works out how a download ended, and tells the app.
import { Readable } from 'node:stream';
import { DownloadError, isError, sourceError } from '../errors.js';
import { releaseAll } from '../files/after-download.js';
import type { FileSource } from '../files/file-source.js';
import { lengthOf } from '../http/range.js';
import type {
  DownloadOptions,
  DownloadOutcome,
  DownloadResponse,
  DownloadResult,
} from '../response/download-response.js';
import type { Context } from './context.js';
import type { WrittenResponse } from './written-response.js';

/** The part of an outcome that is fixed when the download ends. */
export type Ending = Pick<DownloadOutcome, 'result' | 'error' | 'bytesSent' | 'ranges'>;

interface EndedDownload {
  readonly ending: Ending;
  readonly response: DownloadResponse;
  readonly size: number | undefined;
  readonly startedAt: number;
}

interface RunningDownload {
  readonly ctx: Context;
  readonly body: { readonly value: DownloadResponse };
  readonly size: number | undefined;
  readonly written: WrittenResponse | undefined;
}

/** The result of a download that is still running when the response is over. */
export function resultAtEnd(download: RunningDownload, wasSentInFull: boolean): DownloadResult {
  const { ctx, body, size, written } = download;
  if (!written) return !wasSentInFull && ctx.body === body.value ? 'aborted' : 'skipped';
  const { plan } = written;
  if (plan.kind === 'empty' || ctx.req.method === 'HEAD' || !written.isStillTheBody) return 'skipped';
  if (!wasSentInFull) return 'aborted';
  if (plan.kind !== 'content') return plan.kind === 'offload' ? 'offloaded' : 'redirected';
  // Other code has ended the response before the end of its body.
  if (ctx.body instanceof Readable && !ctx.body.readableEnded) {
    return written.bytesSent(false) > 0 ? 'aborted' : 'skipped';
  }
  // Media players ask for the whole file as "bytes=0-".
  const isWholeFile = !plan.ranges || plan.ranges.some((range) => lengthOf(range) === size);
  return isWholeFile ? 'completed' : 'partial';
}

export function endingOf(
  result: DownloadResult,
  error: Error | undefined,
  written: WrittenResponse | undefined,
): Ending {
  const cause = error && { error };
  if (written?.plan.kind !== 'content' || !written.isStillTheBody) return { result, ...cause, bytesSent: 0 };
  const { ranges } = written.plan;
  const bytesSent = written.bytesSent(result === 'completed' || result === 'partial');
  return { result, ...cause, bytesSent, ...(ranges && { ranges }) };
}

/** Calls each file's `afterDownload()`, and then the app's listeners. */
export function releaseAndAnnounce(
  ctx: Context,
  files: Set<FileSource>,
  download: EndedDownload,
  onFinish: DownloadOptions['onFinish'],
): void {
  const released = releaseAll(files);
  if (!released) return announce(ctx, download, onFinish);
  void released
    .catch((error: unknown) => reportLate(ctx, sourceError(error)))
    .then(() => announce(ctx, download, onFinish));
}

/** Reports an error that comes too late for an error status. */
export function reportLate(ctx: Context, error: Error): void {
  // Koa's logger skips a 4xx, because it assumes that the client was told. Here the client was not.
  const isClientError = 'status' in error && Number(error.status) < 500;
  const report = isClientError
    ? new DownloadError('The download failed after it had begun', { code: 'SOURCE_FAILED', cause: error })
    : error;
  Reflect.set(report, 'headerSent', true);
  emitError(ctx, report);
}

function announce(ctx: Context, download: EndedDownload, onFinish: DownloadOptions['onFinish']): void {
  const { app } = ctx;
  if (!onFinish && app.listenerCount('download') === 0) return;
  const { ending, response, size, startedAt } = download;
  const outcome: DownloadOutcome = {
    ...ending,
    response,
    status: ctx.status,
    ...(size !== undefined && { size }),
    durationMs: performance.now() - startedAt,
  };
  if (onFinish) callListener(ctx, () => onFinish(outcome));
  for (const listener of app.rawListeners('download')) {
    callListener(ctx, () => Reflect.apply(listener, app, [outcome, ctx]));
  }
}

/** A listener that throws or rejects must not affect the others. */
function callListener(ctx: Context, listener: () => unknown): void {
  const report = (cause: unknown): void => {
    // Koa's logger accepts only errors, and skips those that are meant for a client.
    if (isError(cause) && !('status' in cause)) return emitError(ctx, cause);
    emitError(ctx, new DownloadError('A download listener failed', { code: 'LISTENER_FAILED', cause }));
  };
  try {
    const result = listener();
    if (result) Promise.resolve(result).catch(report);
  } catch (error) {
    report(error);
  }
}

function emitError(ctx: Context, error: Error): void {
  try {
    ctx.app.emit('error', error, ctx);
  } catch {
    // The app's error listener can throw too, for example by reading `ctx.ip` after the socket is gone.
  }
}
