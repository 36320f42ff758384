// What the built-in storages share beyond saving. It all goes through their own `file`, `save` and `delete`.
import { aSignal, unlessAborted } from '../abort.js';
import { aString, checkOptions, checkValue } from '../check-options.js';
import { DownloadError, FileNotFoundError } from '../errors.js';
import { checkKey, keyFault } from './keys.js';
import { SAVE_RULES, type ManagedStorage, type SaveOptions, type SignalOptions } from './storage.js';

/** A folder is spelled like a key. So `tenants/${id}` with an empty id is an error, and never means every tenant. */
export function checkFolder(folder: string, maxBytes?: number): void {
  checkValue('Storage', 'folder', folder, aString);
  const fault = keyFault(folder, maxBytes);
  if (fault) throw new DownloadError(`The storage folder ${fault}`, { code: 'INVALID_KEY', status: 400 });
}

/** Checks a method's options, and throws if their signal is aborted already. */
export function signalOf(method: string, options: SignalOptions = {}): AbortSignal | undefined {
  const { signal } = checkOptions<SignalOptions>(method, options, { signal: aSignal });
  signal?.throwIfAborted();
  return signal;
}

export async function fileExists(
  storage: ManagedStorage,
  key: string,
  options?: SignalOptions,
): Promise<boolean> {
  const signal = signalOf('exists', options);
  try {
    await unlessAborted(storage.file(key).stat({ signal }), signal);
    return true;
  } catch (error) {
    // A file that has just changed is a kind of "not found" too, but it does exist.
    if (error instanceof FileNotFoundError) return error.code === 'FILE_CHANGED';
    throw error;
  }
}

export async function copyFile(
  storage: ManagedStorage,
  from: string,
  to: string,
  options?: SaveOptions,
): Promise<string> {
  return await storage.save(to, storage.file(from), options);
}

/** Tells the versions of the file under a key apart, by `===`. A missing file has none. */
type VersionOf = (key: string) => unknown;

/** The source is deleted only once its copy is stored, so a failure at any step leaves at least one of them. */
export async function moveFile(
  storage: ManagedStorage,
  versionOf: VersionOf,
  from: string,
  to: string,
  options: SaveOptions = {},
): Promise<string> {
  const { signal } = checkOptions<SaveOptions>('move', options, SAVE_RULES);
  checkKey(to);
  if (from === to) {
    if (!(await storage.exists(from, { signal }))) throw new FileNotFoundError();
    return to;
  }
  const before = await unlessAborted(Promise.resolve(versionOf(from)), signal);
  const used = await storage.copy(from, to, options);
  // A file that was saved under the old key meanwhile must stay. That may be the copy itself, because on disk two keys
  // can be one name. A version in memory is not awaited, so that no save can come between the look and the delete.
  const looking = versionOf(from);
  const now: unknown = looking instanceof Promise ? await looking : looking;
  if (before !== undefined && now === before) await storage.delete(from);
  return used;
}
