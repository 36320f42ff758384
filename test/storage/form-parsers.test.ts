import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import multer from '@koa/multer';
import test from 'ava';
import { koaBody } from 'koa-body';
import { FileSystemStorage, LocalFile, MemoryStorage, saveUpload } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder, hashOf, noise } from '../helpers/files.js';

const maxBytes = 300_000;

const PARSERS = {
  'koa-body': {
    parser: (uploadDir) => koaBody({ multipart: true, formidable: { uploadDir } }),
    fileOf: (ctx) => ctx.request.files.scan,
    contentOf: (file) => new LocalFile(file.filepath, { temporary: true }),
    line: 'new LocalFile(file.filepath, { temporary: true })',
  },
  'multer on disk': {
    parser: (dest) => multer({ dest }).single('scan'),
    fileOf: (ctx) => ctx.file,
    contentOf: (file) => new LocalFile(file.path, { temporary: true }),
    line: 'new LocalFile(file.path, { temporary: true })',
  },
  'multer in memory': {
    parser: () => multer().single('scan'),
    fileOf: (ctx) => ctx.file,
    contentOf: (file) => file.buffer,
    line: 'file.buffer',
  },
};

async function upload(t, { parser, fileOf, contentOf }, storage, content) {
  const temporary = await folder(t);
  const app = await serve(t, parser(temporary), async (ctx) => {
    ctx.body = await saveUpload(storage, 'a', contentOf(fileOf(ctx)), { maxBytes });
  });
  const body = new FormData();
  body.set('scan', new Blob([content]), 'Résumé 1.pdf');
  const response = await fetch(app.url, { method: 'POST', body });
  return {
    status: response.status,
    text: await response.text(),
    error: app.errors[0],
    left: await readdir(temporary),
  };
}

for (const [name, parser] of Object.entries(PARSERS)) {
  test(`${name}: the file is saved, and no temporary file stays`, async (t) => {
    const root = await folder(t);
    const content = noise(maxBytes);
    const { text, left } = await upload(t, parser, new FileSystemStorage({ root }), content);
    t.like(JSON.parse(text), { key: 'a', size: maxBytes, etag: hashOf(content) });
    t.true(content.equals(await readFile(join(root, 'a'))));
    t.deepEqual(left, []);
  });

  test(`${name}: nothing stays after a 413`, async (t) => {
    const root = await folder(t);
    const { status, left } = await upload(t, parser, new FileSystemStorage({ root }), noise(maxBytes + 1));
    t.is(status, 413);
    t.deepEqual([...left, ...(await readdir(root))], []);
  });

  test(`${name}: nothing stays when the store fails, at once or midway`, async (t) => {
    for (const before of [() => {}, (chunks) => chunks.next()]) {
      async function save(_key, chunks) {
        await before(chunks);
        throw new Error('The store is down');
      }
      const { error, left } = await upload(t, parser, { file() {}, save }, noise(maxBytes));
      t.is(error.message, 'The store is down');
      t.deepEqual(left, []);
    }
  });

  test(`${name}: its own file object is refused with the line to use`, async (t) => {
    for (const contentOf of [(file) => file, (file) => [file]]) {
      const { error } = await upload(t, { ...parser, contentOf }, new MemoryStorage(), 'x');
      t.true(error instanceof TypeError);
      t.true(error.message.includes(`Pass ${parser.line} `), error.message);
    }
  });
}

test("an object of the shape of Egg's files is refused with the line to use", async (t) => {
  const file = { field: 'scan', filename: 'a.pdf', mime: 'application/pdf', filepath: '/tmp/egg/1.pdf' };
  await t.throwsAsync(new MemoryStorage().save('a', file), { message: /new LocalFile\(file\.filepath/ });
});
