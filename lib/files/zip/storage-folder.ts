// Lists a folder of a storage for ZipFile.fromStorage(), with the names and the order that a folder on disk has.
import { isRecord, type Rule } from '../../check-options.js';
import { codeOf, FileNotFoundError } from '../../errors.js';
import { TimeSlice } from '../../streams/time-slice.js';
import type { FileSource } from '../file-source.js';
import type { ZipInput } from './entries.js';
import { isHidden, sortedNames, type FolderOptions } from './folder.js';

/** The part of a storage that {@link ZipFile.fromStorage} needs. Every built-in storage has it. */
export interface ListableStorage {
  /** Yields the files in a folder and below it, each with its whole key. */
  list(
    folder: string,
    options: { signal?: AbortSignal | undefined },
  ): AsyncIterable<{ readonly key: string; readonly file: FileSource }>;
}

export const aListableStorage: Rule = {
  expected: 'a storage with list(), such as new FileSystemStorage({ root })',
  test: (value) => isRecord(value) && typeof value.list === 'function',
  // A storage may hold a client with credentials.
  secret: true,
};

type Selection = Omit<FolderOptions, 'root'>;

interface Listing extends Selection {
  readonly signal: AbortSignal | undefined;
  /** Hears of each entry found, and may throw. */
  readonly checkCount: (count: number) => void;
}

/** No key holds a NUL, and it sorts first. In place of the slashes, it makes a sort compare segment by segment. */
const SORTS_FIRST = '\0';

/** The files in a folder and below it, sorted by name. */
export async function* listStorageFolder(
  storage: ListableStorage,
  folder: string,
  listing: Listing,
): AsyncGenerator<ZipInput> {
  const slice = new TimeSlice();
  const isWanted = selector(listing);
  const entries = new Map<string, ZipInput>();
  for await (const entry of filesIn(storage, folder, listing.signal)) {
    listing.signal?.throwIfAborted();
    if (slice.isOver) await slice.next();
    if (!(await isWanted(entry.name))) continue;
    entries.set(entry.name.replaceAll('/', SORTS_FIRST), entry);
    listing.checkCount(entries.size);
  }
  for (const sortKey of await sortedNames([...entries.keys()], slice)) {
    const entry = entries.get(sortKey);
    if (entry) yield entry;
  }
}

/** A storage has only the folders that its keys imply, so one without files is not found. */
async function* filesIn(
  storage: ListableStorage,
  folder: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<{ file: FileSource; name: string }> {
  const prefix = `${folder}/`;
  let isEmpty = true;
  try {
    for await (const { key, file } of storage.list(folder, { signal })) {
      // A custom storage may match by prefix, and so give "tenants/12/a" for "tenants/1".
      if (!key.startsWith(prefix)) continue;
      isEmpty = false;
      yield { file, name: key.slice(prefix.length) };
    }
  } catch (cause) {
    throw codeOf(cause) === 'INVALID_KEY' ? new FileNotFoundError(undefined, { cause }) : cause;
  }
  if (isEmpty) throw new FileNotFoundError();
}

/** As on disk, `filter` is asked once about each folder, and never about what is in a folder that is left out. */
function selector({ filter, dotFiles }: Selection): (path: string) => Promise<boolean> {
  const folders = new Map<string, boolean>();

  async function isWanted(path: string): Promise<boolean> {
    const slash = path.lastIndexOf('/');
    if (slash > 0 && !(await isFolderWanted(path.slice(0, slash)))) return false;
    if (isHidden(path.slice(slash + 1), dotFiles)) return false;
    return filter ? filter(path) : true;
  }

  async function isFolderWanted(path: string): Promise<boolean> {
    if (!folders.has(path)) folders.set(path, await isWanted(path));
    return folders.get(path) ?? false;
  }

  return isWanted;
}
