import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FileSystemStorage } from '../storage/disk/file-system-storage.js';

/** A storage in a temporary folder. The folder is removed by `cleanup()` or `using`, or when the process exits. */
export interface TemporaryStorage extends FileSystemStorage, Disposable {
  /** Removes the folder now. */
  readonly cleanup: () => void;
}

const pending = new Set<() => void>();

function cleanupAll(): void {
  for (const cleanup of pending) cleanup();
}

/**
 * Creates an empty `FileSystemStorage` for a test. Its `root` can be used as a `mediaRoot`.
 *
 * @example
 * ```ts
 * const files = temporaryStorage();
 * await files.save('7.csv', 'a,b\n');
 * files.cleanup();
 * ```
 */
export function temporaryStorage(): TemporaryStorage {
  const root = mkdtempSync(join(tmpdir(), 'koa-downloadview-'));
  const cleanup = (): void => {
    rmSync(root, { recursive: true, force: true });
    pending.delete(cleanup);
    if (pending.size === 0) process.off('exit', cleanupAll);
  };
  if (pending.size === 0) process.on('exit', cleanupAll);
  pending.add(cleanup);
  return Object.assign(new FileSystemStorage({ root }), { cleanup, [Symbol.dispose]: cleanup });
}
