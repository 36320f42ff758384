import { writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { saveUpload, storageView } from 'koa-downloadview';
import { checkStorage } from 'koa-downloadview/testing';
import { beforehand, serve } from '../helpers/app.js';
import { compile, examplesFolder, exampleWith } from '../helpers/examples.js';
import { folder, noise } from '../helpers/files.js';
import { freePort, launch, testWith } from '../helpers/programs.js';

const KEY = Buffer.from('test').toString('base64');

async function startAzurite(t) {
  const port = await freePort();
  const flags = `--blobHost 127.0.0.1 --blobPort ${port} --inMemoryPersistence --disableTelemetry --skipApiVersionCheck --silent`;
  const command = [
    process.execPath,
    resolve('test/heavy/node_modules/.bin/azurite-blob'),
    ...flags.split(' '),
  ];
  const env = { ...process.env, AZURITE_ACCOUNTS: `test:${KEY}` };
  t.teardown(await launch(command, { port, env, cwd: await folder(t) }));
  const azure = createRequire(resolve('test/heavy/package.json'))('@azure/storage-blob');
  const credential = new azure.StorageSharedKeyCredential('test', KEY);
  const container = new azure.ContainerClient(`http://127.0.0.1:${port}/test/files`, credential);
  await container.create();
  return container;
}

testWith('test/heavy')(
  "the manual's Azure storage compiles, and keeps the contract on Azurite",
  async (t) => {
    const file = join(await examplesFolder(t, 'test/heavy'), 'example.ts');
    const code = await exampleWith('docs/recipes.md', 'azureStorage');
    await writeFile(file, code.replace("'koa-downloadview'", "'../../../dist/index.js'"));
    t.like(compile(file), { stdout: '', status: 0 });

    const container = await startAzurite(t);
    const storage = (await import(pathToFileURL(file))).azureStorage(container);
    await checkStorage(storage);
    const bytes = noise(9_000_000);
    await t.throwsAsync(saveUpload(storage, 'a', bytes, { maxBytes: 1000 }), { code: 'UPLOAD_TOO_LARGE' });
    t.true((await container.listBlobsFlat().next()).done);

    const { key } = await saveUpload(storage, 'a', bytes, { maxBytes: bytes.length });
    const app = await serve(
      t,
      beforehand((ctx) => (ctx.params = { path: key })),
      storageView(storage),
    );
    t.true((await app.get()).body.equals(bytes));
    t.deepEqual((await app.get('/', { range: 'bytes=5-9' })).body, bytes.subarray(5, 10));
  },
);
