import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { Agent } from 'node:http';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { S3Storage } from '../../lib/s3.js';
import { newFolder } from './files.js';
import { freePort, testWith } from './programs.js';
import { STORE_SERVERS, SWIFT_CREDENTIALS } from './store-servers.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
// The version in the lock file runs on Node 20; the warning is about later ones.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

async function startStore(name) {
  const [port, folder] = [await freePort(), await newFolder()];
  const { end, ...server } = await STORE_SERVERS[name].start(port, folder);
  const stop = () => end().then(() => rm(folder, { recursive: true }));
  return { ...server, endpoint: `http://127.0.0.1:${port}`, stop };
}

/** A client with its own pool of sockets, which notes the commands that it sends. */
export function s3Client(
  endpoint,
  { maxSockets = 50, secretAccessKey = SWIFT_CREDENTIALS.secretAccessKey, ...config } = {},
) {
  const agent = new Agent({ keepAlive: true, maxSockets });
  const client = new S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: { ...SWIFT_CREDENTIALS, secretAccessKey },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    requestHandler: { httpAgent: agent },
    ...config,
  });
  const sent = [];
  const send = client.send.bind(client);
  client.send = (command, options) => {
    sent.push({ name: command.constructor.name.replace('Command', ''), ...command.input, Body: undefined });
    return send(command, options);
  };
  return { client, sent, busySockets: () => Object.values(agent.sockets).flat().length };
}

/** `test`, for tests that need this store, and perhaps other packages. */
export const testWithStore = (name, ...packages) => testWith(STORE_SERVERS[name].needs, ...packages);

/**
 * Gives a function that makes a new bucket in 'swift', 'minio', 'garage' or 'rclone'. The store starts with the first
 * bucket, and ends after the file's tests. `options` go to the S3Storage, and other settings to its client.
 */
export function useStore(test, name) {
  let starting;
  test.after.always(`stop ${name}`, async () => (await starting)?.stop());
  return async (t, settings = {}) => {
    const store = await (starting ??= startStore(name));
    const { endpoint } = store;
    const bucket = `b-${randomUUID()}`;

    /** A storage for the bucket with a client of its own, as another instance of an app has. */
    function newInstance({ prefix, options, ...config } = settings) {
      const { client, sent, busySockets } = s3Client(endpoint, { ...store.config, ...config });
      t.teardown(() => client.destroy());
      return { storage: new S3Storage({ client, bucket, prefix, ...options }), client, sent, busySockets };
    }

    const first = newInstance();
    if (store.createBucket) await store.createBucket(bucket);
    else await first.client.send(new CreateBucketCommand({ Bucket: bucket }));
    first.sent.length = 0;
    // Only Garage has such credentials.
    const writeOnlyCredentials = () => store.writeOnlyCredentials(bucket);
    return { ...first, bucket, endpoint, newInstance, writeOnlyCredentials };
  };
}

export const useSwift = (test) => useStore(test, 'swift');
