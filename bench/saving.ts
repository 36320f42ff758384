import { fork } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { saveUpload } from 'koa-downloadview';
import { S3Storage } from 'koa-downloadview/s3';
import { of, print, takeTurns, type Name } from './rounds.js';
import { clientAt } from './store.js';

const SAVES = 1000;
const AT_ONCE = 8;
const CONTENT = randomBytes(4096);

type Save = (key: string) => Promise<unknown>;

/** The CPU time of this process for each save, in microseconds. */
async function cpuOf(save: Save): Promise<number> {
  async function work(): Promise<void> {
    for (let count = 0; count < SAVES / AT_ONCE; count++) await save(`${randomUUID()}.bin`);
  }
  const before = process.cpuUsage();
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / SAVES;
}

export async function smallSave(): Promise<void> {
  // The store has its own process, so that its work is not counted.
  const store = fork(new URL('upload-sink.ts', import.meta.url));
  try {
    const [endpoint] = (await once(store, 'message')) as [string];
    const client = clientAt(endpoint);
    const storage = new S3Storage({ client, bucket: 'bench', conditionalWrites: true });
    const put: Save = (Key) => client.send(new PutObjectCommand({ Bucket: 'bench', Key, Body: CONTENT }));
    const rounds = await takeTurns(
      new Map<Name, () => Promise<number>>([
        ['PutObject', () => cpuOf(put)],
        ['save', () => cpuOf((key) => storage.save(key, CONTENT))],
        ['saveUpload', () => cpuOf((key) => saveUpload(storage, key, CONTENT, { maxBytes: CONTENT.length }))],
      ]),
    );
    print('Saving 4 KiB to S3 with conditionalWrites, microseconds of CPU', rounds, 0, {
      'save / PutObject': (round) => of(round, 'save') / of(round, 'PutObject'),
      'saveUpload / PutObject': (round) => of(round, 'saveUpload') / of(round, 'PutObject'),
    });
  } finally {
    store.kill();
  }
}
