export {
  assertDownload,
  assertXAccelRedirect,
  assertXSendfile,
  type ExpectedDownload,
  type ExpectedHeaders,
  type ExpectedXAccelRedirect,
  type ExpectedXSendfile,
} from './testing/assertions.js';
export { checkFile, checkStorage, type CheckStorageOptions } from './testing/contracts.js';
export type { TestResponse } from './testing/received.js';
export { temporaryStorage, type TemporaryStorage } from './testing/temporary-storage.js';
