// Apps that send the same archive. The path says what is in it: /<folder>/<count>, or /remote/<count>.
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import archiver from 'archiver';
import type { Middleware } from 'koa';
import { downloadView, HttpFile, LocalFile, ZipFile, type ZipInput } from 'koa-downloadview';
import yazl from 'yazl';

const AHEAD = 8;

interface Job {
  readonly isRemote: boolean;
  readonly compress: boolean;
  readonly count: number;
  readonly sourceOf: (index: number) => string;
}

/** `base` is a folder, or for remote entries a URL. */
function jobOf(base: string, path: string): Job {
  const [, folder = '', count] = path.split('/');
  const isRemote = folder === 'remote';
  const sourceOf = (index: number): string =>
    isRemote
      ? `${base}/${index}/10000?delay=30`
      : join(base, folder, `${index}.${folder === 'csv' ? 'csv' : 'bin'}`);
  return { isRemote, compress: folder === 'csv', count: Number(count), sourceOf };
}

const fetchStream = (url: string): Promise<IncomingMessage> =>
  new Promise((resolve, reject) => get(url, resolve).on('error', reject));

/** Returns a function that gives each response in turn, while the next ones are already being fetched. */
function openedAhead({ count, sourceOf }: Job): (index: number) => Promise<IncomingMessage> {
  const opened: Promise<IncomingMessage>[] = [];
  return (index) => {
    while (opened.length < Math.min(count, index + AHEAD)) opened.push(fetchStream(sourceOf(opened.length)));
    return opened[index] ?? Promise.reject(new Error('No such entry'));
  };
}

export const ZIP_CONTENDERS = {
  ZipFile: (base) => [
    downloadView((ctx) => {
      const { isRemote, compress, count, sourceOf } = jobOf(base, ctx.path);
      function* entries(): Generator<ZipInput> {
        for (let index = 0; index < count; index++) {
          const source = sourceOf(index);
          yield isRemote
            ? { file: new HttpFile(source), name: `${index}` }
            : new LocalFile(source, { root: base });
        }
      }
      return new ZipFile(entries, { compress });
    }),
  ],
  archiver: (base) => [
    (ctx) => {
      const job = jobOf(base, ctx.path);
      const archive = archiver('zip', { store: !job.compress, zlib: { level: 6 } });
      const open = openedAhead(job);
      ctx.body = archive;
      void (async () => {
        for (let index = 0; index < job.count; index++) {
          if (job.isRemote) {
            archive.append(await open(index), { name: `${index}` });
            await new Promise((resolve) => archive.once('entry', resolve));
          } else archive.file(job.sourceOf(index), { name: `${index}` });
        }
        await archive.finalize();
      })();
    },
  ],
  yazl: (base) => [
    (ctx) => {
      const job = jobOf(base, ctx.path);
      const archive = new yazl.ZipFile();
      const open = openedAhead(job);
      const options = { compress: job.compress };
      for (let index = 0; index < job.count; index++) {
        if (!job.isRemote) archive.addFile(job.sourceOf(index), `${index}`, options);
        else {
          archive.addReadStreamLazy(
            `${index}`,
            options,
            (give) => void open(index).then((stream) => give(null, stream)),
          );
        }
      }
      archive.end();
      ctx.body = archive.outputStream;
    },
  ],
} satisfies Record<string, (base: string) => Middleware[]>;
