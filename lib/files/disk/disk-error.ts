import { codeOf, DownloadError, FileChangedError, FileNotFoundError } from '../../errors.js';

const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'EISDIR']);
const EXHAUSTED = new Set(['EMFILE', 'ENFILE', 'ENOMEM']);

export function isAbsent(error: unknown): boolean {
  return ABSENT.has(codeOf(error) ?? '');
}

/** Maps a system error to an HTTP error. Only a missing file is 404, so that other faults are logged. */
export function diskError(cause: unknown): DownloadError {
  if (cause instanceof DownloadError) return cause;
  if (isAbsent(cause)) return new FileNotFoundError(undefined, { cause });
  const code = codeOf(cause) ?? 'unknown error';
  const status = EXHAUSTED.has(code) ? 503 : 500;
  return new DownloadError(`The file cannot be read (${code})`, { code: 'FILE_UNREADABLE', status, cause });
}

/** For `catch`: a missing file becomes `undefined`, and any other failure an HTTP error. */
export function throwUnlessAbsent(error: unknown): undefined {
  if (!isAbsent(error)) throw diskError(error);
  return undefined;
}

/** For a file that was already located. Its path may lead to a new file by now, which only another lookup can show. */
export function openError(cause: unknown): DownloadError {
  return codeOf(cause) === 'ENOENT' ? new FileChangedError(undefined, { cause }) : diskError(cause);
}
