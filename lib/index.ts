export { DownloadError, FileNotFoundError, type DownloadErrorOptions } from './errors.js';

export type { HeaderFields } from './http/header-fields.js';
export type { ByteRange } from './http/range.js';

export type { DownloadFile, FileInfo, OpenOptions, StatOptions } from './files/download-file.js';
export { LocalFile, type LocalFileOptions } from './files/local-file.js';
export {
  VirtualFile,
  type ContentFactory,
  type VirtualContent,
  type VirtualFileOptions,
} from './files/virtual-file.js';

export { DownloadResponse } from './response/download-response.js';
export type { DownloadOptions } from './response/options.js';
export { ProxiedDownloadResponse, type HandOffOptions } from './response/proxied-download-response.js';
export { XAccelRedirectResponse, type XAccelOptions } from './response/x-accel-redirect-response.js';

export { downloadView, type Resolved } from './views/download-view.js';
export { downloads } from './views/downloads.js';
export { sendfile, type SendfileOptions } from './views/sendfile.js';

export { interceptDownloads, type Interceptor } from './offload/intercept-downloads.js';
export {
  withXAccelRedirect,
  xAccelRedirect,
  type XAccelRedirectOptions,
} from './offload/x-accel-redirect.js';
