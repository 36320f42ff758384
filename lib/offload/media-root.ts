import { resolve, sep } from 'node:path';
import { aBoolean, aFolder, required, type Rules } from '../check-options.js';
import { locate } from '../files/disk/locate.js';
import { relativeTo, resolveFile } from '../files/disk/paths.js';
import type { FileInfo } from '../files/metadata.js';
import { isPlaceholderTime } from '../http/validators.js';
import type { Download } from '../koa/download.js';
import { mustAnswerLocally } from '../response/plan.js';
import type { Refusal } from './refusal.js';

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

/** A file that a front server may send. */
export interface MediaFile {
  /** From the media root, with forward slashes, not encoded. */
  readonly relative: string;
  readonly info: FileInfo;
}

/** Finds a download's file in the media root. */
export type MediaFinder = (download: Download) => MediaFile | Refusal | Promise<MediaFile | Refusal>;

export function mediaFinder({ mediaRoot, checkFile = true }: MediaRootOptions): MediaFinder {
  const root = resolve(mediaRoot);
  return (download) => {
    const { file } = download.response;
    const path = file.path === undefined ? undefined : resolveFile(file.path);
    if (path === undefined) return 'it has no path that a server could use';
    const relative = sep === '/' ? relativeTo(root, path) : relativeTo(root, path)?.replaceAll(sep, '/');
    if (relative === undefined) return `${path} is not inside mediaRoot ${root}`;
    if (!checkFile) return { relative, info: {} };
    // The source may have a narrower root, and every server follows symlinks. `send` reports a missing file.
    return Promise.all([download.snapshot(), locate(path, root)]).then(
      ([{ info }, { stats }]) =>
        isPlaceholderTime(stats.mtimeMs) && mustAnswerLocally(download.ctx, info, 'unreliable')
          ? 'the server would trust its placeholder date, and could answer 304 for a changed file'
          : { relative, info },
      () => `${path} is missing, unreadable, or links to a file outside mediaRoot`,
    );
  };
}
