import test from 'ava';
import { downloadView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { partsOf } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

test('a range past the end ends with the file', async (t) => {
  const content = noise(12338);
  const app = await serve(
    t,
    downloadView(() => plainFile(content)),
  );
  const response = await app.get('/', { range: 'bytes=0-524287' });
  t.like(response, { status: 206, headers: { 'content-range': 'bytes 0-12337/12338' } });
  t.true(response.body.equals(content));
});

test('several ranges come as multipart, in the order asked', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile()),
  );
  const response = await app.get('/', { range: 'bytes=-2,0-1' });
  const type = 'text/plain; charset=utf-8';
  t.like(response, { status: 206, complete: true });
  t.is(Number(response.headers['content-length']), response.body.length);
  t.deepEqual(partsOf(response), [
    { range: 'bytes 8-9/10', type, body: Buffer.from('89') },
    { range: 'bytes 0-1/10', type, body: Buffer.from('01') },
  ]);
});

test('several ranges of encoded content give the whole of it', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile(), { encoding: 'gzip' }),
  );
  t.like(await app.get('/', { range: 'bytes=0-1,4-5' }), { status: 200, text: '0123456789' });
});

test('a file that cannot seek is sent whole, and says so', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile('0123456789', { seekable: false })),
  );
  const response = await app.get('/', { range: 'bytes=0-1' });
  t.like(response, { status: 200, text: '0123456789', headers: { 'accept-ranges': 'none' } });
});

test('an empty file is 200 with length 0, range or not', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile('')),
  );
  t.like(await app.get('/', { range: 'bytes=0-' }), { status: 200, headers: { 'content-length': '0' } });
});
