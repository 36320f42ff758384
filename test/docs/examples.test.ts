import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import test from 'ava';
import { clientOf } from '../helpers/client.js';
import { anchorOf, compile, examplesFolder, examplesOf, KOA_PAGES, PAGES } from '../helpers/examples.js';
import { freePort, launch } from '../helpers/programs.js';

test('every TypeScript example compiles under strict', async (t) => {
  const folder = await examplesFolder(t);
  const files = [];
  for (const page of KOA_PAGES) {
    for (const [at, code] of (await examplesOf(page)).entries()) {
      // Its package is in test/heavy, so azure.test.ts compiles it.
      if (code.includes('@azure/')) continue;
      files.push(join(folder, `${basename(page, '.md')}-${at + 1}.ts`));
      await writeFile(files.at(-1), code);
    }
  }
  t.true(files.length > 15);
  t.like(compile('test/docs/surroundings.d.ts', ...files), { stdout: '', status: 0 });
});

test('every @example in a doc comment compiles under strict', async (t) => {
  const folder = await examplesFolder(t);
  let imports = "import supertest from 'supertest'; import { S3Client } from '@aws-sdk/client-s3';";
  for (const entry of ['', '/s3', '/deploy', '/testing'].map((path) => `koa-downloadview${path}`)) {
    imports += `import { ${Object.keys(await import(entry))} } from '${entry}';`;
  }
  const files = [];
  for (const name of (await readdir('lib', { recursive: true })).filter((name) => name.endsWith('.ts'))) {
    for (const [, code] of (await readFile(join('lib', name), 'utf8')).matchAll(/```ts\n(.*?)```/gs)) {
      files.push(join(folder, `${basename(name, '.ts')}-${files.length}.ts`));
      await writeFile(files.at(-1), `${imports}\n${code.replace(/^ *\* ?/gm, '')}`);
    }
  }
  t.true(files.length > 30);
  t.like(compile('test/docs/surroundings.d.ts', ...files), { stdout: '', status: 0 });
});

test("the README's example runs, alone and with offloading", async (t) => {
  const cwd = await examplesFolder(t);
  const examples = await examplesOf('README.md');
  t.is(examples.length, 1);
  await writeFile(join(cwd, 'app.ts'), examples[0]);
  await mkdir(join(cwd, 'files'));
  await writeFile(join(cwd, 'files/7.pdf'), 'invoice');

  for (const [NGINX, text, redirect] of [
    ['', 'invoice'],
    ['1', '', '/protected/7.pdf'],
  ]) {
    const port = await freePort();
    t.teardown(
      await launch([process.execPath, '--import=tsx', 'app.ts'], {
        port,
        cwd,
        env: { ...process.env, PORT: port, NGINX },
      }),
    );
    const site = clientOf(`http://127.0.0.1:${port}`);
    const headers = {
      'content-disposition': 'attachment; filename="Invoice 7.pdf"',
      'x-accel-redirect': redirect,
    };
    t.like(await site.get('/invoices/7', { cookie: 'user=a' }), { status: 200, text, headers });
    t.is((await site.get('/invoices/7')).status, 403);
  }
});

test('every link leads to a file and a heading', async (t) => {
  const anchorsOf = (text) => text.match(/(?<=^#+ ).*/gm).map(anchorOf);
  for (const page of PAGES) {
    for (const [link, path, anchor] of (await readFile(page, 'utf8')).matchAll(
      /\]\(([\w./-]*)(?:#([\w-]+))?\)/g,
    )) {
      const target = path ? join(dirname(page), path) : page;
      t.true(
        existsSync(target) && (!anchor || anchorsOf(await readFile(target, 'utf8')).includes(anchor)),
        `${page}: ${link}`,
      );
    }
  }
});

test("the README's index lists every page under its title", async (t) => {
  const [, index] = (await readFile('README.md', 'utf8')).split('## Manual');
  for (const page of PAGES.filter((page) => page.startsWith('docs/'))) {
    const [, title] = /^# (.*)/.exec(await readFile(page, 'utf8'));
    t.true(index.includes(`[${title}](${page})`), `${page}: ${title}`);
  }
});
