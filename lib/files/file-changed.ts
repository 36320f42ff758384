import { FileNotFoundError } from '../errors.js';
import type { DownloadFile, FileInfo } from './download-file.js';

/** The version that `stat()` described is gone. Before the first byte, delivery starts over. */
export class FileChangedError extends FileNotFoundError {
  /** What the file was found to be instead, if that spares another `stat()`. */
  readonly now: { readonly file: DownloadFile; readonly info: FileInfo } | undefined;

  constructor(now?: FileChangedError['now']) {
    super('The file changed while it was being opened', { code: 'FILE_CHANGED' });
    this.now = now;
  }
}
