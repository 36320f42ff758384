import { debug } from '../debug.js';
import { routeHeaders, type Context } from '../delivery/koa-hooks.js';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import { ownHeader } from '../response/describe.js';
import type { DownloadOptions } from '../response/options.js';

/** Why a download stays with the app. */
export type Refusal = string;

// Servers allow about 4 KB for all of a response's headers.
const MAX_TARGET_LENGTH = 2048;

/** What no front server can be trusted with. `target` is the value that would name the file to it. */
export function commonRefusal(
  ctx: Context,
  options: DownloadOptions,
  info: FileInfo,
  target: string,
  maxLength = MAX_TARGET_LENGTH,
): Refusal | undefined {
  if (ownHeader('content-encoding', options, routeHeaders(ctx)) ?? info.encoding) {
    return 'the server would drop its Content-Encoding, or its ranges';
  }
  return target.length > maxLength ? 'its address is too long for a header' : undefined;
}

/** Says why under NODE_DEBUG, and gives what an interceptor returns to leave a download alone. */
export function leaveToApp(owner: string, file: DownloadFile, reason: Refusal): undefined {
  debug('%s leaves %j to the app: %s', owner, file.name, reason);
}

/** For a server that cannot be told a rate. */
export function rateRefusal({ limitRate }: DownloadOptions): Refusal | undefined {
  return limitRate ? 'the server cannot keep its limitRate' : undefined;
}
