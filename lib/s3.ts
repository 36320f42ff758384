export { S3Storage, type S3FileOptions, type S3StorageOptions } from './storage/s3/s3-storage.js';
export type { UploadParams } from './storage/s3/bucket.js';
