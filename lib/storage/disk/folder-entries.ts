// Walks one folder at a time, so that memory does not grow with the number of folders. It follows no symlink.
import type { Dirent } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { realPathWithin } from '../../files/disk/containment.js';
import { fromDisk, toDisk } from '../../files/disk/path-bytes.js';

// With 'buffer', Node gives the names as bytes, although its types do not say so. Bun 1.5 then drops the file types.
const NAME_ENCODING = (process.versions.bun ? 'utf8' : 'buffer') as BufferEncoding;

export interface FolderEntry {
  readonly path: string;
  /** Its path below the top folder, with forward slashes. */
  readonly name: string;
  readonly kind: Pick<Dirent, 'isFile' | 'isDirectory'>;
}

/**
 * Yields all that is below `folder`, which is a real path. A subfolder comes after its content.
 * `onError` hears of each folder that cannot be read, and the walk goes on unless it throws.
 */
export async function* entriesBelow(
  folder: string,
  onError: (error: unknown) => void,
  prefix = '',
): AsyncGenerator<FolderEntry> {
  for (const kind of await readFolder(folder, onError)) {
    const ownName = typeof kind.name === 'string' ? kind.name : fromDisk(kind.name);
    const path = join(folder, ownName);
    const name = prefix + ownName;
    if (kind.isDirectory()) yield* entriesBelow(path, onError, `${name}/`);
    yield { path, name, kind };
  }
}

/** All names are read first, so that a loop which saves into the folder does not meet its own files. */
async function readFolder(
  folder: string,
  onError: (error: unknown) => void,
): Promise<Dirent<Buffer | string>[]> {
  try {
    // A symlink may have taken the folder's place since it was found.
    if ((await realPathWithin(folder, folder)) !== folder) return [];
    const options = { withFileTypes: true, encoding: NAME_ENCODING } as const;
    const listing: unknown = await fs.readdir(toDisk(folder), options);
    return listing as Dirent<Buffer | string>[];
  } catch (error) {
    onError(error);
    return [];
  }
}
