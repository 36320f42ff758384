import { realpath } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { aBoolean, aFolder, required, type Rules } from '../check-options.js';
import { ignore } from '../errors.js';
import { isBelow, partBelow, resolveFile } from '../files/disk/containment.js';
import { placeOf } from '../files/disk/disk-snapshot.js';
import { LocalFile } from '../files/disk/local-file.js';
import { locate } from '../files/disk/locate.js';
import type { FileInfo } from '../files/file-info.js';
import { isPlaceholderTime } from '../http/validators.js';
import type { Download } from '../koa/download.js';
import { proxyWouldMissAChange } from '../response/who-answers.js';
import type { Refusal } from './fallback.js';

/** Options for offloading files on disk. */
export interface MediaRootOptions {
  /** The folder whose files the reverse proxy sends, as the app sees it. Node streams files that are elsewhere. */
  mediaRoot: string;
  /**
   * Whether to check that the file exists, and that no symlink takes it outside `mediaRoot`. Use `false` if only the
   * reverse proxy can see the folder. Path traversal is then prevented by the path's text alone. Default: `true`.
   */
  checkFile?: boolean | undefined;
}

export const MEDIA_ROOT_RULES: Rules<MediaRootOptions> = {
  mediaRoot: required(aFolder),
  checkFile: aBoolean,
};

/** A file that the reverse proxy may send. */
export interface MediaFile {
  /** The path below the media root. It has forward slashes and is not encoded. */
  readonly relative: string;
  readonly info: FileInfo;
}

/** Finds a download's file in the media root. @internal */
export type MediaFinder = (download: Download) => MediaFile | Refusal | Promise<MediaFile | Refusal>;

/** @internal */
export function mediaFinder({ mediaRoot, checkFile = true }: MediaRootOptions): MediaFinder {
  const root = resolve(mediaRoot);
  return (download) => {
    const { file } = download.response;
    const path = file.path === undefined ? undefined : resolveFile(file.path);
    if (path === undefined) return 'it has no path that a server could use';
    const relative = partBelow(root, path)?.replaceAll(sep, '/');
    if (relative === undefined) return `${path} is not inside mediaRoot ${root}`;
    if (!checkFile) return { relative, info: {} };
    return checkOnDisk(download, path, root, relative);
  };
}

/** Whether a download's file lies in the media root, even if it cannot be offloaded. @internal */
export async function isInMediaRoot(download: Download, mediaRoot: string): Promise<boolean> {
  const { file } = download.response;
  if (file.path !== undefined) {
    const path = resolveFile(file.path);
    return path !== undefined && isBelow(resolve(mediaRoot), path);
  }
  if (!(file instanceof LocalFile)) return false;
  // A temporary file hides its path, but its snapshot knows the real one. A failure is reported when Node sends it.
  const place = await download.snapshot().then(placeOf, ignore);
  const realRoot = await realpath(mediaRoot).catch(ignore);
  if (!place || !realRoot) return false;
  return isBelow(realRoot, place);
}

/**
 * nginx 1.22.1, mod_xsendfile 0.12, lighttpd 1.4.69 and Caddy 2.11.4 all follow a symlink out of their folder, so the
 * app must look first. The snapshot checks the source's own root, which may be narrower than `root`.
 */
async function checkOnDisk(
  download: Download,
  path: string,
  root: string,
  relative: string,
): Promise<MediaFile | Refusal> {
  const found = await Promise.all([download.snapshot(), locate(path, root)]).catch(() => undefined);
  // If the source itself has failed, the error is reported when Node tries to send the file.
  if (!found) return `${path} is missing, unreadable, or links to a file outside mediaRoot`;

  const [{ info }, { stats }] = found;
  if (isPlaceholderTime(stats.mtimeMs) && proxyWouldMissAChange(download.ctx.headers)) {
    return 'the server would trust its placeholder date, and could answer 304 for a changed file';
  }
  return { relative, info };
}
