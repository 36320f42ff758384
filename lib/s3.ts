export { S3Storage, type S3StorageOptions } from './storage/s3-storage.js';
