import { MAX_NAME_BYTES, safeName, shorten } from '../../http/file-name.js';

const MAX_DEPTH = 32;

const ILLEGAL_ON_WINDOWS = /[<>:"|?*]/g;
const DEVICE_ON_WINDOWS = /^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$))/i;

/**
 * Gives each entry a name of its own that is legal on Windows, macOS and Linux, and stays inside the folder that it
 * is unpacked in. `folders` are the indexes of folders. Those get a trailing slash, or `''` if they are not needed.
 */
export function entryNames(wanted: readonly string[], folders?: ReadonlySet<number>): string[] {
  const steps = nameEntries(wanted, folders);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** {@link entryNames} as steps, for a list that is too long to handle in one turn. */
export function* nameEntries(
  wanted: readonly string[],
  folders?: ReadonlySet<number>,
): Generator<void, string[]> {
  // A file cannot have the name of a folder, and a number must not take a name that a later entry has asked for.
  const taken = new Set<string>();
  const reserved = new Set<string>();
  const paths: string[] = [];
  for (const [index, name] of wanted.entries()) {
    const path = folders?.has(index) ? legalPath(name).replace(/.$/s, '$&/') : legalPath(name) || 'file';
    const key = fold(path);
    for (let at = key.indexOf('/'); at !== -1; at = key.indexOf('/', at + 1)) taken.add(key.slice(0, at));
    reserved.add(key);
    paths.push(path);
    yield;
  }

  const numbers = new Map<string, number>();
  for (const [index, path] of paths.entries()) {
    const key = fold(path);
    const isFolder = path === '' || path.endsWith('/');
    let unique = isFolder && taken.has(key) ? '' : path;
    while (!isFolder && (taken.has(fold(unique)) || (unique !== path && reserved.has(fold(unique))))) {
      const number = (numbers.get(key) ?? 1) + 1;
      numbers.set(key, number);
      const nameAt = path.lastIndexOf('/') + 1;
      unique = path.slice(0, nameAt) + shorten(path.slice(nameAt), MAX_NAME_BYTES, ` (${number})`);
    }
    taken.add(fold(unique));
    paths[index] = unique;
    yield;
  }
  return paths;
}

function legalPath(name: string): string {
  return name.split(/[/\\]/).map(legalSegment).filter(Boolean).slice(-MAX_DEPTH).join('/');
}

function legalSegment(segment: string): string {
  const legal = safeName(segment).replace(ILLEGAL_ON_WINDOWS, '_').replace(DEVICE_ON_WINDOWS, '_');
  // Windows drops trailing dots and spaces, so ".. " would climb out too.
  return shorten(legal, MAX_NAME_BYTES).replace(/[. ]+$/, '');
}

// On Windows and macOS, names that differ only in case or in the form of an accent are one file.
function fold(path: string): string {
  return path.normalize().toLowerCase();
}
