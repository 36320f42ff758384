// Gives each entry a name of its own that is legal on Windows, macOS and Linux, and that stays inside the folder in
// which the archive is unpacked.
import { MAX_NAME_BYTES, safeName, shorten } from '../../http/file-name.js';

const MAX_DEPTH = 32;

// Windows forbids these characters, and takes names such as "nul" and "COM1.txt" for devices.
const ILLEGAL_ON_WINDOWS = /[<>:"|?*]/g;
const DEVICE_ON_WINDOWS = /^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$))/i;

/**
 * Names the entries of one archive in two passes: `reserve()` for every entry, and then `claim()` for every entry.
 * In one pass, a duplicate could be given "a (2).txt" although a later entry asks for that very name.
 */
export class EntryNames {
  /** The paths that entries have asked for. All three collections hold folded paths. */
  readonly #reserved = new Set<string>();
  /** The paths that have been given out, and those of all folders, which no file may have. */
  readonly #taken = new Set<string>();
  /** The last number that was tried for each path, so that many duplicates do not each count up from 2. */
  readonly #lastNumbers = new Map<string, number>();

  /** Returns the legal form of a name. A folder's ends in a slash, or is `''` if nothing is left of it. */
  reserve(name: string, isFolder: boolean): string {
    const path = isFolder ? legalFolderPath(name) : legalFilePath(name);
    const key = fold(path);
    this.#reserved.add(key);
    for (let slash = key.indexOf('/'); slash !== -1; slash = key.indexOf('/', slash + 1)) {
      this.#taken.add(key.slice(0, slash));
    }
    return path;
  }

  /** Returns the final name for a reserved path, or `''` for a folder that needs no entry. */
  claim(path: string): string {
    if (path === '') return '';
    const key = fold(path);
    if (this.#taken.has(key)) return path.endsWith('/') ? '' : this.#claimNumbered(path, key);
    this.#taken.add(key);
    return path;
  }

  #claimNumbered(path: string, key: string): string {
    const nameStart = path.lastIndexOf('/') + 1;
    const folder = path.slice(0, nameStart);
    const name = path.slice(nameStart);
    const lastNumber = this.#lastNumbers.get(key) ?? 1;
    for (let number = lastNumber + 1; ; number++) {
      const numbered = folder + shorten(name, MAX_NAME_BYTES, ` (${number})`);
      const numberedKey = fold(numbered);
      if (this.#taken.has(numberedKey) || this.#reserved.has(numberedKey)) continue;
      this.#lastNumbers.set(key, number);
      this.#taken.add(numberedKey);
      return numbered;
    }
  }
}

function legalFilePath(name: string): string {
  return legalPath(name) || 'file';
}

function legalFolderPath(name: string): string {
  const path = legalPath(name);
  return path === '' ? '' : `${path}/`;
}

/** Nothing is left of a segment such as "..", so it is dropped. A path that is too deep keeps its end. */
function legalPath(name: string): string {
  const segments = name.split(/[/\\]/).map(legalSegment);
  const kept = segments.filter((segment) => segment !== '');
  return kept.slice(-MAX_DEPTH).join('/');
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
