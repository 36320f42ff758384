import { checkOptions } from '../check-options.js';
import { ignore, sourceError } from '../errors.js';
import { LOCAL_FILE_RULES, LocalFile, type LocalFileOptions } from '../files/disk/local-file.js';
import type { Loose } from '../files/file-info.js';
import { clearAnswer } from '../koa/answer.js';
import type { Context, MinimalContext } from '../koa/context.js';
import { failBeforeFirstByte } from '../koa/failures.js';
import { RequestState } from '../koa/request-state.js';
import { DownloadResponse, OPTION_RULES, type DownloadOptions } from '../response/download-response.js';
import { NO_OPTIONS } from '../response/resolve-options.js';

/** Options for {@link sendfile}: those of a `LocalFile`, and those of a response. */
export interface SendfileOptions extends LocalFileOptions, DownloadOptions {}

const RULES = { ...LOCAL_FILE_RULES, ...OPTION_RULES };

/**
 * Sends a file on disk from inside any route. Await it. The browser displays the file, unless `attachment` or
 * `inlineTypes` says otherwise, here or in `downloads()`. Set `root` if any part of `path` comes from a client.
 *
 * It rejects if the file is missing, except below a custom interceptor or one with `checkFile: false`.
 *
 * @example
 * ```ts
 * router.get('/manuals/:name', (ctx) => sendfile(ctx, ctx.params.name, { root: '/srv/manuals' }));
 * ```
 */
export function sendfile(ctx: MinimalContext, path: string, options?: Loose<SendfileOptions>): Promise<void>;
/** Sends the file at `path` in a Koa app. This signature is last, so that `Parameters` gives Koa's context. */
// eslint-disable-next-line @typescript-eslint/unified-signatures -- a union would hide Koa's members
export function sendfile(ctx: Context, path: string, options?: Loose<SendfileOptions>): Promise<void>;
export function sendfile(
  ctx: MinimalContext,
  path: string,
  options: Loose<SendfileOptions> = {},
): Promise<void> {
  const sending = assignAndSend(ctx as Context, path, options);
  // If the caller forgets `await`, a missing file must not end the process as an unhandled rejection.
  sending.catch(ignore);
  return sending;
}

async function assignAndSend(ctx: Context, path: string, options: Loose<SendfileOptions>): Promise<void> {
  const { root, temporary, cache, ...rest } = checkOptions<SendfileOptions>('sendfile', options, RULES);
  const response = new DownloadResponse(new LocalFile(path, { root, temporary, cache }), rest);
  const state = RequestState.of(ctx);
  ctx.body = response;
  const download = state.pending;
  download?.addDefaults({ attachment: false });
  if (!state.isNested) {
    await state.run(NO_OPTIONS, ignore);
    return;
  }
  if (!download || state.uncheckedInterceptors > 0) return;
  // Middleware further up will send it. Checking now lets the caller catch a missing file.
  try {
    await download.snapshot();
  } catch (error) {
    // Without an `await`, that middleware has taken over meanwhile, and reports the error itself.
    if (state.pending !== download) return;
    clearAnswer(ctx);
    failBeforeFirstByte(download, sourceError(error));
  }
}
