import fs from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, DownloadError, ignore } from '../../errors.js';
import { isNameInside, realPathWithin } from '../../files/disk/containment.js';
import { isAbsent } from '../../files/disk/disk-error.js';
import { MAX_NAME_BYTES } from '../../http/file-name.js';
import { draftPathIn, isDraftKey, sweepDrafts } from './drafts.js';
import { setDistinctTime } from './modified-time.js';
import { invalidKey, withSuffix } from '../keys.js';
import type { SaveOptions } from '../storage.js';

// These apply whatever the umask is, because a reverse proxy reads the files as another user.
const FILE_MODE = 0o644;
const FOLDER_MODE = 0o755;
/** A folder with this bit passes its group on to what is made in it. */
const SETGID = 0o2000;

/** How systems say that they make no hard links. Windows says EISDIR on exFAT, and a security policy says EACCES. */
const NO_HARD_LINKS = [
  'EPERM',
  'ENOTSUP',
  'EOPNOTSUPP',
  'ENOSYS',
  'EISDIR',
  'EINVAL',
  'EACCES',
  'EXDEV',
  'EMLINK',
];

/** Writes the whole file under a hidden name, and then gives it its key. Returns the key that was used. */
export async function writeFile(
  root: string,
  key: string,
  chunks: AsyncIterable<Buffer>,
  { overwrite, signal }: SaveOptions,
): Promise<string> {
  refuseDraftKey(key);
  if (key.split('/').some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    throw invalidKey(`has a segment of more than ${MAX_NAME_BYTES} bytes`);
  }
  await onDisk(makeFolders(root));
  const folder = dirname(join(root, key));
  // The draft must be on the target's device. New folders are not made yet, because a failure would leave them behind.
  const nearest = await onDisk(nearestFolder(root, folder));
  if (!nearest) throw invalidKey('leads out of the storage through a symlink');
  const draft = draftPathIn(nearest);
  try {
    await writeDraft(draft, chunks);
    await onDisk(makeFolders(folder));
    // Some network file systems let nobody set a time.
    await setDistinctTime(draft, overwrite ? join(root, key) : undefined).catch(ignore);
    // The content has ended, but flushing it may have taken long.
    signal?.throwIfAborted();
    const used = overwrite ? await replace(draft, root, key) : await addUnderFreeKey(draft, root, key);
    await flushFolder(folder);
    sweepDrafts(root, nearest).catch(ignore);
    return used;
  } finally {
    await fs.unlink(draft).catch(ignore);
  }
}

export async function removeFile(root: string, key: string): Promise<void> {
  refuseDraftKey(key);
  const path = join(root, key);
  try {
    if (await isNameInside(root, path)) await fs.unlink(path);
  } catch (error) {
    if (!isAbsent(error)) throw storageError(error);
  }
}

// A file with such a name would be swept away, and the name may belong to a save that is under way.
function refuseDraftKey(key: string): void {
  if (isDraftKey(key)) throw invalidKey('has a name that is reserved for unfinished files');
}

// An error of the content is passed on as it is, because it may be the app's own "too large".
async function writeDraft(path: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  const handle = await onDisk(fs.open(path, 'wx', 0o600));
  try {
    for await (const chunk of chunks) await onDisk(handle.writeFile(chunk));
    // Some network and FAT file systems have no modes.
    await handle.chmod(FILE_MODE).catch(ignore);
    await onDisk(handle.sync());
  } finally {
    await handle.close();
  }
}

// A rename takes one step, and a download that has the old file open reads it to its end.
async function replace(draft: string, root: string, key: string): Promise<string> {
  const path = join(root, key);
  try {
    await fs.rename(draft, path).catch(async (error: unknown) => {
      if (codeOf(error) !== 'EISDIR') throw error;
      // Deleting files leaves their folders behind. If a file is still there, the second rename fails too.
      await removeEmptyFolders(path).catch(ignore);
      await fs.rename(draft, path);
    });
    return key;
  } catch (error) {
    throw codeOf(error) === 'EISDIR' ? invalidKey('names a folder', error) : storageError(error);
  }
}

async function removeEmptyFolders(folder: string): Promise<void> {
  const entries = await fs.readdir(folder, { withFileTypes: true });
  if (!entries.every((entry) => entry.isDirectory())) return;
  for (const { name } of entries) await removeEmptyFolders(join(folder, name));
  await fs.rmdir(folder);
}

async function addUnderFreeKey(draft: string, root: string, key: string): Promise<string> {
  let free = key;
  while (!(await onDisk(publish(draft, join(root, free))))) free = withSuffix(key);
  return free;
}

/** Gives the draft a name, unless that is taken. Unlike a rename, a link never replaces a file. */
async function publish(draft: string, path: string): Promise<boolean> {
  try {
    await fs.link(draft, path).catch((error: unknown) => {
      if (!NO_HARD_LINKS.includes(codeOf(error) ?? '')) throw error;
      return publishWithoutLink(draft, path);
    });
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

/** An empty file reserves the name, and the draft then replaces it. */
async function publishWithoutLink(draft: string, path: string): Promise<void> {
  const reservation = await fs.open(path, 'wx');
  try {
    await reservation.close();
    await fs.rename(draft, path);
  } catch (error) {
    await removeIfEmpty(path).catch(ignore);
    throw error;
  }
}

// A save with `overwrite` may have put a real file in the reservation's place.
async function removeIfEmpty(path: string): Promise<void> {
  const { size } = await fs.lstat(path);
  if (size === 0) await fs.unlink(path);
}

/** The real path of the deepest part of `folder` that exists, or `undefined` if that is outside `root`. */
async function nearestFolder(root: string, folder: string): Promise<string | undefined> {
  try {
    return await realPathWithin(root, folder);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || folder === root) throw error;
    return nearestFolder(root, dirname(folder));
  }
}

async function makeFolders(folder: string): Promise<void> {
  const first = await fs.mkdir(folder, { recursive: true });
  if (first === undefined) return;
  for (let made = folder; made.length >= first.length; made = dirname(made)) {
    await setFolderMode(made).catch(ignore);
  }
}

async function setFolderMode(folder: string): Promise<void> {
  const { mode } = await fs.stat(folder);
  // Any chmod clears setgid if the process is not in the folder's group, so a needless one is avoided.
  if ((mode & 0o777) !== FOLDER_MODE) await fs.chmod(folder, FOLDER_MODE | (mode & SETGID));
}

// This lets the name survive a power cut, as the content does. Not every system supports it.
async function flushFolder(folder: string): Promise<void> {
  const handle = await fs.open(folder).catch(ignore);
  await handle?.sync().catch(ignore);
  await handle?.close();
}

function onDisk<Value>(step: Promise<Value>): Promise<Value> {
  return step.catch((error: unknown) => {
    throw storageError(error);
  });
}

function storageError(cause: unknown): DownloadError {
  const code = codeOf(cause) ?? 'unknown error';
  if (code === 'ENOTDIR' || code === 'EEXIST') {
    return invalidKey('needs a folder where there is a file', cause);
  }
  return new DownloadError(`The storage cannot be written to (${code})`, { code: 'STORAGE_FAILED', cause });
}
