import test from 'ava';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { pathOf, serve } from '../helpers/app.js';

test('audio, image, data and archive formats get their usual types', async (t) => {
  const app = await serve(
    t,
    downloadView((ctx) => new VirtualFile('x', { name: pathOf(ctx) })),
  );
  for (const [name, type] of Object.entries({
    'a.flac': 'audio/flac',
    'A.FLAC': 'audio/flac',
    'a.jfif': 'image/jpeg',
    'a.ndjson': 'application/x-ndjson',
    'a.jsonl': 'application/jsonl',
    'a.parquet': 'application/vnd.apache.parquet',
    'a.sqlite': 'application/vnd.sqlite3',
    'a.tar.zst': 'application/zstd',
    'a.tgz': 'application/gzip',
    'a.constructor': 'application/octet-stream',
  })) {
    t.is((await app.get(`/${name}`)).headers['content-type'], type, name);
  }
});
