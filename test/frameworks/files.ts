// What every app takes for granted: its folders, its storage, and a way to find a file.
import { resolve } from 'node:path';
import { FileSystemStorage, LocalFile, VirtualFile, type FileSource } from 'koa-downloadview';

export const root = resolve('data/files');
export const media = { mediaRoot: resolve('data/files/media'), mediaUrl: '/protected' };
export const storage = new FileSystemStorage({ root });

async function* rows(): AsyncGenerator<string> {
  yield 'id,total\n';
  yield '1,20\n';
}

// The checks do not follow the redirect, so nothing listens at this address.
const remote: FileSource = {
  name: 'remote.txt',
  stat: async () => ({ size: 6 }),
  open: rows,
  url: async () => 'http://127.0.0.1/bucket/remote.txt',
};

export function findFile(name: string): FileSource {
  if (name === 'export.csv') return new VirtualFile(rows, { name });
  if (name === 'remote.txt') return remote;
  if (name === 'b.txt') return new LocalFile(name, { root: media.mediaRoot });
  return new LocalFile(name, { root });
}
