// When a reverse proxy would get a download wrong, it is not offloaded, and Node sends it instead.
import { debug } from '../debug.js';
import type { FileInfo } from '../files/file-info.js';
import type { Download } from '../koa/download.js';
import type { ResolvedOptions } from '../response/resolve-options.js';

/** Why a download is not offloaded, and falls back to streaming from Node. */
export type Refusal = string;

export const BLIND_RESUME: Refusal = 'the server would resume it even if the file has just been replaced';

// By default, nginx 1.22.1 answers 502 once all of a response's headers come to about 4 KB.
const MAX_TARGET_LENGTH = 2048;

/** What every reverse proxy would get wrong. `target` is the header value that would name the file. */
export function commonRefusal(
  options: ResolvedOptions,
  info: FileInfo,
  target: string,
  maxLength = MAX_TARGET_LENGTH,
): Refusal | undefined {
  // nginx 1.22.1 and mod_xsendfile 0.12 drop a Content-Encoding. lighttpd 1.4.69 keeps it, but then ignores Range.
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
