import { resolve, sep } from 'node:path';

const PARENT_SEGMENT = sep === '/' ? /(?:^|\/)\.\.(?:\/|$)/ : /(?:^|[/\\])\.\.(?:[/\\]|$)/;

/** `path` as seen from `folder`, or nothing if it is not below it. Both are absolute and normalised. */
export function relativeTo(folder: string, path: string): string | undefined {
  // With the separator, so that /srv/media does not hold /srv/media2.
  const prefix = folder.endsWith(sep) ? folder : folder + sep;
  return path.length > prefix.length && path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

/** Makes a path absolute, or gives nothing if its text cannot name a file. Without a root, `..` is refused. */
export function resolveFile(path: string, root?: string): string | undefined {
  if (path === '' || path.includes('\0') || path.endsWith('/') || !path.isWellFormed()) return undefined;
  if (root !== undefined) return resolve(root, path);
  return PARENT_SEGMENT.test(path) ? undefined : absolute(path);
}

/** `resolve`, which is slow, unless there is nothing for it to do. */
export function absolute(path: string): string {
  return sep === '/' && path.startsWith('/') && !/\/(?:[./]|$)/.test(path) ? path : resolve(path);
}
