import { MAX_NAME_BYTES, safeName, shorten } from '../../http/file-name.js';

const MAX_DEPTH = 32;

/** Gives each entry a name of its own that stays inside the folder it is unpacked in. */
export function entryNames(wanted: readonly string[]): string[] {
  const paths = wanted.map(segmentsOf);
  // A file cannot have the name of a folder, and a number must not take a name that a later entry asked for.
  const taken = new Set(paths.flatMap((path) => path.slice(1).map((_, at) => fold(path.slice(0, at + 1)))));
  const reserved = new Set(paths.map(fold));
  const numbers = new Map<string, number>();

  return paths.map((path) => {
    const key = fold(path);
    let unique = path;
    while (taken.has(fold(unique)) || (unique !== path && reserved.has(fold(unique)))) {
      const number = (numbers.get(key) ?? 1) + 1;
      numbers.set(key, number);
      unique = path.with(-1, shorten(path.at(-1) ?? '', MAX_NAME_BYTES, ` (${number})`));
    }
    taken.add(fold(unique));
    return unique.join('/');
  });
}

function segmentsOf(name: string): string[] {
  const segments = name
    .split(/[/\\]/)
    // Windows ignores trailing dots and spaces, so ".. " climbs too.
    .filter((segment) => !/^[. ]*$/.test(segment))
    .slice(-MAX_DEPTH)
    .map((segment) => shorten(safeName(segment).replace(/^([a-z]):/i, '$1_'), MAX_NAME_BYTES));
  return segments.length > 0 ? segments : ['file'];
}

// On Windows and macOS, names that differ in case or in the form of an accent are one file.
function fold(path: readonly string[]): string {
  return path.join('/').normalize().toLowerCase();
}
