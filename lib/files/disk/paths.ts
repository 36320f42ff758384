import { isAbsolute, normalize, resolve, sep } from 'node:path';

const PARENT_SEGMENT = sep === '/' ? /(?:^|\/)\.\.(?:\/|$)/ : /(?:^|[/\\])\.\.(?:[/\\]|$)/;
/** A path that is already normal. Checking for one is much faster than `resolve`. */
const ORDINARY = /^\/?[\w-][\w. -]*(?:\/[\w-][\w. -]*)*$/;

/** Returns `path` relative to `folder`, or `undefined` if it is outside. Both are absolute and normalised. */
export function relativeTo(folder: string, path: string): string | undefined {
  // The separator is included, so that /srv/media2 does not count as inside /srv/media.
  const prefix = folder.endsWith(sep) ? folder : folder + sep;
  return path.length > prefix.length && path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

/** Makes a path absolute. It returns `undefined` if the text cannot name a file, or uses `..` to leave the root. */
export function resolveFile(path: string, root?: string): string | undefined {
  if (sep === '/' && ORDINARY.test(path) && root !== '/') {
    return path.startsWith('/') ? path : root === undefined ? resolve(path) : `${root}/${path}`;
  }
  if (path === '' || path.includes('\0') || path.endsWith('/') || !path.isWellFormed()) return undefined;
  const hasParent = PARENT_SEGMENT.test(path);
  if (root === undefined) return hasParent ? undefined : absolute(path);
  // A path that climbs above the root and comes back in would confirm the names of the folders on its way.
  if (hasParent && (isAbsolute(path) ? climbsOut(root, path) : PARENT_SEGMENT.test(normalize(path)))) {
    return undefined;
  }
  return resolve(root, path);
}

function climbsOut(root: string, path: string): boolean {
  const relative = relativeTo(root, path);
  return relative !== undefined && PARENT_SEGMENT.test(normalize(relative));
}

/** Like `path.resolve`, but skips that slow call for a path that is already absolute and normalised. */
export function absolute(path: string): string {
  return sep === '/' && path.startsWith('/') && !/\/(?:[./]|$)/.test(path) ? path : resolve(path);
}
