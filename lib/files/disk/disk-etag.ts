// One URL may give each user another file, and files that are written back to back often have one size and one date.
// So the ETag also covers where the file is. It has no inode or ctime in it, so that copies on several machines agree.
import { hash } from 'node:crypto';
import { dirname } from 'node:path';
import { ignore } from '../../errors.js';
import { lstat, realpath } from './fs-calls.js';
import { isSameVersion, locate, type Located } from './locate.js';

/** A located file, and what tells it from every other file. */
export interface Placed extends Located {
  /** Its real path, or else its inode. The path that was asked for may lead elsewhere once a symlink is retargeted. */
  readonly place: string;
}

/** Like `locate`, but also finds the file's place. */
export async function locateAndPlace(path: string, root: string | undefined): Promise<Placed> {
  // Most paths have no symlink in them. Asking for the real folder meanwhile shows that without a second wait.
  const [found, realFolder] = await Promise.all([locate(path, root), realpath(dirname(path)).catch(ignore)]);
  const realPath = dirname(found.path) === realFolder ? found.path : await realPathOf(found).catch(ignore);
  const { stats } = found;
  return { path: found.path, stats, place: realPath ?? `inode ${stats.dev} ${stats.ino}` };
}

/** A hash, so that a client cannot read the path from it. */
export function diskEtag({ place, stats }: Placed): string {
  const version = JSON.stringify([place, stats.size, Math.round(stats.mtimeMs * 1000)]);
  return `"${hash('sha256', version, 'base64url').slice(0, 27)}"`;
}

// A symlink may have been retargeted since the file was located. The real path would then be another file's.
async function realPathOf({ path, stats }: Located): Promise<string | undefined> {
  const realPath = await realpath(path);
  return isSameVersion(stats, await lstat(realPath)) ? realPath : undefined;
}
