// Starts real S3 stores. Each listens on loopback only, and keeps everything in the folder that it is given.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { request, until } from './client.js';
import { freePort, launch } from './programs.js';

export const SWIFT_CREDENTIALS = { accessKeyId: 'test:tester', secretAccessKey: 'testing' };

/** Garage accepts only this form, and the others accept any. */
const newCredentials = () => ({
  accessKeyId: `GK${randomBytes(12).toString('hex')}`,
  secretAccessKey: randomBytes(32).toString('hex'),
});

/** An environment without the user's own settings for these programs. */
const cleanEnv = (folder) => ({ PATH: process.env.PATH, HOME: folder });

async function swift(port, folder) {
  const script = fileURLToPath(new URL('start-swift.py', import.meta.url));
  const end = await launch(['/usr/bin/python3', script, port, folder], { port });
  return { end, config: { credentials: SWIFT_CREDENTIALS } };
}

async function minio(port, folder) {
  const address = `127.0.0.1:${port}`;
  const credentials = newCredentials();
  const env = {
    ...cleanEnv(folder),
    MINIO_ROOT_USER: credentials.accessKeyId,
    MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
    MINIO_BROWSER: 'off',
    MINIO_UPDATE: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
  };
  const end = await launch(['minio', 'server', `${folder}/data`, '--address', address], { port, env });
  // It listens before it is ready.
  await until(async () => (await request(`http://${address}/minio/health/cluster`)).status === 200);
  return { end, config: { credentials, requestChecksumCalculation: 'WHEN_SUPPORTED' } };
}

async function garage(port, folder) {
  const rpcAddress = `127.0.0.1:${await freePort()}`;
  const env = { ...cleanEnv(folder), GARAGE_CONFIG_FILE: `${folder}/garage.toml`, RUST_LOG: 'warn' };
  await writeFile(
    env.GARAGE_CONFIG_FILE,
    `metadata_dir = "${folder}/meta"
data_dir = "${folder}/data"
replication_factor = 1
rpc_bind_addr = "${rpcAddress}"
rpc_public_addr = "${rpcAddress}"
rpc_secret = "${randomBytes(32).toString('hex')}"

[s3_api]
s3_region = "us-east-1"
api_bind_addr = "127.0.0.1:${port}"
`,
  );
  const end = await launch(['garage', 'server'], { port, env });
  const run = async (...args) => (await promisify(execFile)('garage', args, { env })).stdout.trim();

  async function importKey() {
    const credentials = newCredentials();
    await run('key', 'import', '--yes', credentials.accessKeyId, credentials.secretAccessKey);
    return credentials;
  }

  const [node] = (await run('node', 'id', '--quiet')).split('@');
  await run('layout', 'assign', '--zone', 'test', '--capacity', '1G', node);
  await run('layout', 'apply', '--version', '1');
  const credentials = await importKey();
  return {
    end,
    config: { credentials, requestChecksumCalculation: 'WHEN_SUPPORTED' },
    // A bucket that is made through the S3 API has a name only for the key that made it.
    async createBucket(bucket) {
      await run('bucket', 'create', bucket);
      await run('bucket', 'allow', '--read', '--write', '--owner', '--key', credentials.accessKeyId, bucket);
    },
    async writeOnlyCredentials(bucket) {
      const writer = await importKey();
      await run('bucket', 'allow', '--write', '--key', writer.accessKeyId, bucket);
      return writer;
    },
  };
}

async function rclone(port, folder) {
  const credentials = newCredentials();
  const data = `${folder}/data`;
  const key = `${credentials.accessKeyId},${credentials.secretAccessKey}`;
  await mkdir(data);
  const command = ['rclone', 'serve', 's3', data, '--addr', `127.0.0.1:${port}`, '--auth-key', key];
  const end = await launch(command, { port, env: cleanEnv(folder) });
  return { end, config: { credentials } };
}

/** Each store's package, as `testWith` knows it, and the function that starts it. */
export const STORE_SERVERS = {
  swift: { needs: 'python3-swift', start: swift },
  minio: { needs: 'minio-server', start: minio },
  garage: { needs: 'garage', start: garage },
  rclone: { needs: 'rclone', start: rclone },
};
