export { DownloadError, FileChangedError, FileNotFoundError, type DownloadErrorOptions } from './errors.js';

export type { HeaderFields } from './http/header-fields.js';
export type { ByteRange } from './http/range.js';

export type { DownloadFile, FileSource, OpenOptions, StatOptions, UrlOptions } from './files/file-source.js';
export type { FileInfo, Loose } from './files/file-info.js';
export { HttpFile, type HttpFileOptions } from './files/remote/http-file.js';
export { LocalFile, type LocalFileOptions } from './files/disk/local-file.js';
export {
  VirtualFile,
  type ContentFactory,
  type VirtualContent,
  type VirtualFileOptions,
  type VirtualInput,
} from './files/virtual-file.js';
export { ZipFile, type ZipEntries } from './files/zip/zip-file.js';
export type { ZipFileOptions, ZipFolderOptions, ZipStorageOptions } from './files/zip/zip-options.js';
export type { ListableStorage } from './files/zip/storage-folder.js';
export type { ZipEntry, ZipEntryOptions, ZipInput } from './files/zip/entries.js';
export { readBytes, type ReadBytesOptions } from './files/read-bytes.js';
export { withLocalFile, type WithLocalFileOptions } from './files/with-local-file.js';

export { FileSystemStorage, type FileSystemStorageOptions } from './storage/disk/file-system-storage.js';
export { MemoryStorage } from './storage/memory-storage.js';
export { saveUpload, type SavedUpload, type SaveUploadOptions } from './storage/save-upload.js';
export type {
  CustomStorage,
  ManagedStorage,
  SaveContent,
  SaveInput,
  SaveOptions,
  SignalOptions,
  Storage,
  StorageContent,
  StoredFile,
} from './storage/storage.js';

export {
  DownloadResponse,
  type DownloadOptions,
  type DownloadOutcome,
  type DownloadResult,
} from './response/download-response.js';
export type { ServeMethod } from './response/options.js';
export { ProxiedDownloadResponse, type HandOffOptions } from './response/proxied-download-response.js';
export { XAccelRedirectResponse, type XAccelOptions } from './offload/nginx/x-accel-redirect-response.js';
export { XSendfileResponse, type XSendfileServer } from './offload/x-sendfile-response.js';

export type { MinimalContext, PortableMiddleware } from './koa/context.js';
export { downloadView, type Resolved } from './views/download-view.js';
export { downloads } from './views/downloads.js';
export { objectView, type FileField, type ObjectViewOptions } from './views/object-view.js';
export { sendfile, type SendfileOptions } from './views/sendfile.js';
export { storageView, type StorageViewOptions } from './views/storage-view.js';

export { downloadUrl } from './links/download-url.js';
export {
  signedLinks,
  type SignedFolderLinks,
  type SignedLinks,
  type SignFolderOptions,
  type SignedLinksOptions,
  type SignOptions,
} from './links/signed-links.js';

export { interceptDownloads, type Interceptor } from './offload/intercept-downloads.js';
export { internalRedirect, type InternalRedirectOptions } from './offload/internal-redirect.js';
export type { RemoteOptions } from './offload/nginx/relay.js';
export {
  withXAccelRedirect,
  xAccelRedirect,
  type XAccelRedirectOptions,
} from './offload/nginx/x-accel-redirect.js';
export { withXSendfile, xSendfile, type XSendfileOptions } from './offload/x-sendfile.js';
