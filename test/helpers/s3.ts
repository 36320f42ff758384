import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { Agent } from 'node:http';
import { fileURLToPath } from 'node:url';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { S3Storage } from '../../lib/s3.js';
import { newFolder } from './files.js';
import { freePort, launch } from './programs.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
// The version in the lock file runs on Node 20; the warning is about later ones.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

export async function startSwift() {
  const [port, folder] = [await freePort(), await newFolder()];
  const script = fileURLToPath(new URL('start-swift.py', import.meta.url));
  const end = await launch(['/usr/bin/python3', script, port, folder], { port });
  const stop = () => end().then(() => rm(folder, { recursive: true }));
  return { endpoint: `http://127.0.0.1:${port}`, stop };
}

/** A client with its own pool of sockets, which notes the commands that it sends. */
export function s3Client(endpoint, { maxSockets = 50, secretAccessKey = 'testing', ...config } = {}) {
  const agent = new Agent({ keepAlive: true, maxSockets });
  const client = new S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: 'test:tester', secretAccessKey },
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

/** Gives a function that makes a new bucket. Swift starts with the first, and ends after the file's tests. */
export function useSwift(test) {
  let swift;
  test.after.always(async () => (await swift)?.stop());
  return async (t, { prefix, options, ...config } = {}) => {
    const { endpoint } = await (swift ??= startSwift());
    const { client, sent, busySockets } = s3Client(endpoint, config);
    t.teardown(() => client.destroy());
    const bucket = `b-${randomUUID()}`;
    await client.send(new CreateBucketCommand({ Bucket: bucket }));
    sent.length = 0;
    return {
      storage: new S3Storage({ client, bucket, prefix, ...options }),
      client,
      bucket,
      endpoint,
      sent,
      busySockets,
    };
  };
}
