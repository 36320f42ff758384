// A released name stays. Add to these lists, and take nothing away.
import { readFile } from 'node:fs/promises';
import test from 'ava';

const ENTRIES = {
  index: `DownloadError DownloadResponse FileChangedError FileNotFoundError FileSystemStorage HttpFile LocalFile MemoryStorage
    ProxiedDownloadResponse VirtualFile XAccelRedirectResponse XSendfileResponse ZipFile downloadUrl downloadView
    downloads interceptDownloads internalRedirect objectView readBytes saveUpload sendfile signedLinks storageView
    withLocalFile withXAccelRedirect withXSendfile xAccelRedirect xSendfile`,
  s3: 'S3Storage',
  deploy: 'config doctor',
  testing: 'assertDownload assertXAccelRedirect assertXSendfile checkFile checkStorage temporaryStorage',
};

for (const [entry, list] of Object.entries(ENTRIES)) {
  test(`${entry} exports its names, and the manual has each`, async (t) => {
    const names = list.split(/\s+/);
    t.deepEqual(
      Object.keys(await import(entry === 'index' ? 'koa-downloadview' : `koa-downloadview/${entry}`)),
      names,
    );
    const manual = await readFile('docs/api.md', 'utf8');
    t.deepEqual(
      names.filter((name) => !new RegExp(`\`(new )?${name}\\b`).test(manual)),
      [],
    );
  });
}
