import { DownloadError } from '../errors.js';
import type { DownloadOptions } from '../response/options.js';
import type { DownloadOutcome } from '../response/outcome.js';
import type { Context } from './koa-hooks.js';

/** Tells the app how a download ended. A listener that throws or rejects harms neither it nor the other listeners. */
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
  // Koa's logger passes over a 4xx, which the client has been told of. Here it has not.
  const isClients = 'status' in error && Number(error.status) < 500;
  const report = isClients
    ? new DownloadError('The download broke off', { code: 'SOURCE_FAILED', cause: error })
    : error;
  ctx.app.emit('error', Object.assign(report, { headerSent: true }), ctx);
}

function guarded(ctx: Context, listener: () => unknown): void {
  const report = (cause: unknown): void => {
    const isPlain = cause instanceof Error && !('status' in cause);
    // Koa's logger takes only errors, and passes over those that are meant for a client.
    ctx.app.emit(
      'error',
      isPlain
        ? cause
        : new DownloadError('A listener of downloads failed', { code: 'LISTENER_FAILED', cause }),
      ctx,
    );
  };
  try {
    const result = listener();
    if (result instanceof Promise) result.catch(report);
  } catch (error) {
    report(error);
  }
}
