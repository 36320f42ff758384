import { debug } from '../debug.js';
import type { FileInfo } from '../files/file-info.js';
import type { Download } from '../koa/download.js';
import type { ResolvedOptions } from '../response/resolve-options.js';

/** Why a download is not offloaded, and falls back to streaming from Node. */
export type Refusal = string;

// Servers allow about 4 KB for all of a response's headers.
const MAX_TARGET_LENGTH = 2048;

/** What every reverse proxy would get wrong. `target` is the header value that would name the file. */
export function commonRefusal(
  options: ResolvedOptions,
  info: FileInfo,
  target: string,
  maxLength = MAX_TARGET_LENGTH,
): Refusal | undefined {
  if (options.encoding ?? info.encoding) return 'the server would drop its Content-Encoding, or its ranges';
  return target.length > maxLength ? 'its address is too long for a header' : undefined;
}

/** Logs the reason under NODE_DEBUG. It returns `undefined`, by which an interceptor leaves a download alone. */
export function leaveToApp(owner: string, download: Download, reason: Refusal): undefined {
  debug('%s leaves %j to the app: %s', owner, download.response.file.name, reason);
}

/** For a server that has no header for a bandwidth limit. */
export function rateRefusal({ limitRate }: ResolvedOptions): Refusal | undefined {
  return limitRate ? 'the server cannot enforce its limitRate' : undefined;
}
