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

/** The source is deleted only once its copy is stored, so a failure at any step leaves at least one of them. */
export async function moveFile(
  storage: ManagedStorage,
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
  const used = await storage.copy(from, to, options);
  await storage.delete(from);
  return used;
}
