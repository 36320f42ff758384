// Another process of an app. Each message describes a file to save, and the answer is the key that it got.
import { S3Client } from '@aws-sdk/client-s3';
import { S3Storage } from '../../lib/s3.js';
import { noise } from './files.js';

const { config, options } = JSON.parse(process.argv[2]);
const storage = new S3Storage({ client: new S3Client(config), ...options });

process.on('message', async ({ key, size, seed }) =>
  process.send(await storage.save(key, noise(size, seed))),
);
process.on('disconnect', () => process.exit());
process.send('ready');
