import { checkOptions } from '../check-options.js';
import { Exchange } from '../delivery/exchange.js';
import type { Context } from '../delivery/koa-hooks.js';
import { LOCAL_FILE_RULES, LocalFile, type LocalFileOptions } from '../files/local-file.js';
import { DownloadResponse } from '../response/download-response.js';
import { NO_OPTIONS, OPTION_RULES, type DownloadOptions } from '../response/options.js';

/** For {@link sendfile}: those of a `LocalFile` and those of a response. */
export interface SendfileOptions extends LocalFileOptions, DownloadOptions {}

const RULES = { ...LOCAL_FILE_RULES, ...OPTION_RULES };
const INLINE: DownloadOptions = { attachment: false };

/**
 * Answers with a file on disk, from inside any route. Await it. The file is inline unless `attachment` or
 * `inlineTypes` says otherwise. Give `root` if any part of `path` comes from a client.
 */
export async function sendfile(ctx: Context, path: string, options: SendfileOptions = {}): Promise<void> {
  checkOptions('sendfile', options, RULES);
  const { root, temporary, cache, ...rest } = options;
  const response = new DownloadResponse(new LocalFile(path, { root, temporary, cache }), rest);
  await Exchange.of(ctx).turn(rest.inlineTypes ? NO_OPTIONS : INLINE, () => {
    ctx.body = response;
  });
}
