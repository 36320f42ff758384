import { resolve, sep } from 'node:path';
import { aBoolean, aFolder, required, type Rule, type Rules } from '../check-options.js';
import { debug } from '../debug.js';
import { routeHeaders, type Context } from '../delivery/koa-hooks.js';
import { locate } from '../files/disk/locate.js';
import { relativeTo, resolveFile } from '../files/disk/paths.js';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import { ownHeader } from '../response/describe.js';
import type { DownloadOptions } from '../response/options.js';

/** What every hand-off of files on disk takes. */
export interface MediaRootOptions {
  /** The folder whose files the server sends. Files elsewhere stay with the app. */
  mediaRoot: string;
  /**
   * Whether a file must exist, and its real path lie inside `mediaRoot`. `false` is for a folder that only the
   * server can see: the disk is not touched, and a path is confined by its text alone. Default: `true`.
   */
  checkFile?: boolean | undefined;
}

export const MEDIA_ROOT_RULES: Rules<MediaRootOptions> = {
  mediaRoot: required(aFolder),
  checkFile: aBoolean,
};

export const aUrlPath: Rule = {
  expected: "a URL path such as '/protected', of letters, digits and - . _ ~ between slashes",
  test: (value) => typeof value === 'string' && /^(?:\/(?!\.\.?(?:\/|$))[\w.~-]+)+\/?$/.test(value),
};

/** A file that a front server may send. */
export interface MediaFile {
  /** From the media root, with forward slashes, not encoded. */
  readonly relative: string;
  readonly info: FileInfo;
}

/** Why a download stays with the app. */
export type Refusal = string;

/** Finds a download's file in the media root. */
export type MediaFinder = (file: DownloadFile) => MediaFile | Refusal | Promise<MediaFile | Refusal>;

export function mediaFinder({ mediaRoot, checkFile = true }: MediaRootOptions): MediaFinder {
  const root = resolve(mediaRoot);
  return (file) => {
    const path = file.path === undefined ? undefined : resolveFile(file.path);
    if (path === undefined) return 'it has no path that a server may be told';
    const relative = relativeTo(root, path)?.replaceAll(sep, '/');
    if (relative === undefined) return `${path} is not inside mediaRoot ${root}`;
    if (!checkFile) return { relative, info: {} };
    // The wrapper has confinement of its own, and every server follows symlinks. Delivery reports a missing file.
    return Promise.all([file.stat(), locate(path, root)]).then(
      ([info]) => ({ relative, info }),
      () => `${path} is missing, unreadable, or leads out of mediaRoot`,
    );
  };
}

// Servers allow about 4 KB for all of a response's headers.
const MAX_TARGET_LENGTH = 2048;

/** What no front server can be trusted with. `target` is the value that would name the file to it. */
export function commonRefusal(
  ctx: Context,
  options: DownloadOptions,
  info: FileInfo,
  target: string,
): Refusal | undefined {
  if (ownHeader('content-encoding', options, routeHeaders(ctx)) ?? info.encoding) {
    return 'the server would drop its Content-Encoding, or its ranges';
  }
  return target.length > MAX_TARGET_LENGTH ? 'its address is too long for a header' : undefined;
}

/** Says why under NODE_DEBUG, and gives what an interceptor returns to leave a download alone. */
export function leaveToApp(owner: string, file: DownloadFile, reason: Refusal): undefined {
  debug('%s leaves %j to the app: %s', owner, file.name, reason);
}
