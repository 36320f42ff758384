import { codeOf, DownloadError, FileNotFoundError } from '../../errors.js';

const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'EISDIR']);
const EXHAUSTED = new Set(['EMFILE', 'ENFILE', 'ENOMEM']);

export function isAbsent(error: unknown): boolean {
  return ABSENT.has(codeOf(error) ?? '');
}

/** Gives a system error its status. Only an absent file is 404: a fault of the machine must get noticed. */
export function diskError(cause: unknown): DownloadError {
  if (cause instanceof DownloadError) return cause;
  if (isAbsent(cause)) return new FileNotFoundError(undefined, { cause });
  const code = codeOf(cause) ?? 'unknown error';
  const status = EXHAUSTED.has(code) ? 503 : 500;
  return new DownloadError(`The file cannot be read (${code})`, { code: 'FILE_UNREADABLE', status, cause });
}
