import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { Agent } from 'node:http';
import { fileURLToPath } from 'node:url';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { S3Storage } from '../../lib/s3.js';
import { request, until } from './client.js';
import { newFolder } from './files.js';
import { freePort, launch } from './programs.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
// The version in the lock file runs on Node 20; the warning is about later ones.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** The path of a MinIO server that takes the place of Swift. */
const { MINIO } = process.env;
// MinIO needs a secret of eight characters.
const [USER, SECRET] = ['test:tester', MINIO ? 'testing1' : 'testing'];

function launchSwift(port, folder) {
  const script = fileURLToPath(new URL('start-swift.py', import.meta.url));
  return launch(['/usr/bin/python3', script, port, folder], { port });
}

async function launchMinio(port, folder) {
  const address = `127.0.0.1:${port}`;
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    MINIO_ROOT_USER: USER,
    MINIO_ROOT_PASSWORD: SECRET,
    MINIO_BROWSER: 'off',
    MINIO_UPDATE: 'off',
  };
  const end = await launch([MINIO, 'server', `${folder}/data`, '--address', address], { port, env });
  // It listens before it is ready.
  await until(async () => (await request(`http://${address}/minio/health/cluster`)).status === 200);
  return end;
}

async function startStore() {
  const [port, folder] = [await freePort(), await newFolder()];
  const end = await (MINIO ? launchMinio : launchSwift)(port, folder);
  const stop = () => end().then(() => rm(folder, { recursive: true }));
  return { endpoint: `http://127.0.0.1:${port}`, stop };
}

/** A client with its own pool of sockets, which notes the commands that it sends. */
export function s3Client(endpoint, { maxSockets = 50, secretAccessKey = SECRET, ...config } = {}) {
  const agent = new Agent({ keepAlive: true, maxSockets });
  const client = new S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: USER, secretAccessKey },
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
    const { endpoint } = await (swift ??= startStore());
    const { client, sent, busySockets } = s3Client(endpoint, {
      ...(MINIO && { requestChecksumCalculation: 'WHEN_SUPPORTED' }),
      ...config,
    });
    t.teardown(() => client.destroy());
    const bucket = `b-${randomUUID()}`;
    await client.send(new CreateBucketCommand({ Bucket: bucket }));
    sent.length = 0;
    return {
      storage: new S3Storage({
        client,
        bucket,
        prefix,
        ...(MINIO && { conditionalWrites: true }),
        ...options,
      }),
      client,
      bucket,
      endpoint,
      sent,
      busySockets,
    };
  };
}
