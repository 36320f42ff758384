import { DownloadError, ignore, isError } from '../errors.js';
import type { DownloadOptions, DownloadOutcome } from '../response/download-response.js';
import type { Context } from './patches.js';

/** Tells the app how a download ended. A listener that throws or rejects does not affect the others. */
export function announce(
  ctx: Context,
  outcome: DownloadOutcome,
  onFinish: DownloadOptions['onFinish'],
): void {
  const { app } = ctx;
  if (onFinish) guarded(ctx, () => onFinish(outcome));
  for (const listener of app.rawListeners('download')) {
    guarded(ctx, () => Reflect.apply(listener, app, [outcome, ctx]));
  }
}

/** Reports an error that comes too late for an error status. */
export function reportLate(ctx: Context, error: Error): void {
  // Koa's logger skips a 4xx, because it assumes that the client was told. Here the client was not.
  const isClients = 'status' in error && Number(error.status) < 500;
  const report = isClients
    ? new DownloadError('The download failed after it had begun', { code: 'SOURCE_FAILED', cause: error })
    : error;
  Reflect.set(report, 'headerSent', true);
  emitError(ctx, report);
}

function guarded(ctx: Context, listener: () => unknown): void {
  const report = (cause: unknown): void => {
    // Koa's logger accepts only errors, and skips those that are meant for a client.
    const isPlain = isError(cause) && !('status' in cause);
    emitError(
      ctx,
      isPlain ? cause : new DownloadError('A download listener failed', { code: 'LISTENER_FAILED', cause }),
    );
  };
  try {
    const result = listener();
    if (result) Promise.resolve(result).catch(report);
  } catch (error) {
    report(error);
  }
}

// The app's error listener can throw too, for example by reading `ctx.ip` after the socket is gone.
function emitError(ctx: Context, error: Error): void {
  new Promise((resolve) => resolve(ctx.app.emit('error', error, ctx))).catch(ignore);
}
