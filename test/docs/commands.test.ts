// The shell commands and the nginx snippet of the manual. offload/internal-redirect.test.ts runs the Apache snippet.
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { downloadView, LocalFile, xAccelRedirect } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { clientOf } from '../helpers/client.js';
import { startDemo } from '../helpers/demo.js';
import { exampleWith } from '../helpers/examples.js';
import { folder } from '../helpers/files.js';
import { nginxWith } from '../helpers/front.js';
import { freePort, launch, testWith } from '../helpers/programs.js';

const installedHere = (script) =>
  script.replaceAll('npx koa-downloadview', `"${process.execPath}" "${resolve('dist/bin.js')}"`);
const shell = async (script, cwd) =>
  (await promisify(execFile)('bash', ['-ec', installedHere(script)], { cwd })).stdout;

async function offloadingApp(t) {
  const cwd = await folder(t, { 'files/7.pdf': 'invoice' });
  const root = join(cwd, 'files');
  const app = await serve(
    t,
    xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }),
    downloadView(() => new LocalFile('7.pdf', { root })),
  );
  const here = (text) =>
    text
      .replace(/\/var\/www\/files|\/srv\/files/, root)
      .replace(/(127.0.0.1|app):3000/, `127.0.0.1:${app.port}`);
  return { cwd, here };
}

for (const page of ['reverse-proxies', 'platforms']) {
  testWith('nginx')(`${page}: nginx serves the printed configuration, and the doctor agrees`, async (t) => {
    const { here } = await offloadingApp(t);
    const nginx = await nginxWith(t, await shell(here(await exampleWith(`docs/${page}.md`, 'config', 'sh'))));
    t.is((await nginx.get('/invoices/7')).text, 'invoice');
    const doctor = await exampleWith('docs/troubleshooting.md', 'doctor', 'sh');
    t.regex(await shell(doctor.replace('https://example.com', nginx.url)), /healthy/);
  });
}

testWith('nginx')('the smallest nginx configuration works', async (t) => {
  const { here } = await offloadingApp(t);
  const nginx = await nginxWith(t, here(await exampleWith('docs/reverse-proxies.md', 'internal', 'nginx')));
  t.is((await nginx.get()).text, 'invoice');
});

testWith('nginx')('the standalone commands start nginx', async (t) => {
  const [{ cwd, here }, port] = [await offloadingApp(t), await freePort()];
  const script = here(await exampleWith('docs/getting-started.md', '--standalone', 'sh'))
    .replace(':8080', `:${port}`)
    .replace(/^nginx/m, 'PATH=$PATH:/usr/sbin exec nginx');
  t.teardown(await launch(['bash', '-ec', installedHere(script)], { port, cwd }));
  t.is((await clientOf(`http://127.0.0.1:${port}`).get()).text, 'invoice');
});

test('the command for remote files prints their location', async (t) => {
  t.regex(
    await shell(await exampleWith('docs/offloading.md', '--remote-origin', 'sh')),
    /location = \/_remote/,
  );
});

testWith('curl')("the demo's curl commands upload a file and download it", async (t) => {
  const [cwd, demo] = [await folder(t, { 'report.pdf': 'report' }), await startDemo(t, 'server')];
  await shell(
    (await exampleWith('docs/demo.md', 'curl', 'sh')).replaceAll('http://127.0.0.1:8000', demo.url),
    cwd,
  );
  t.is(await readFile(join(cwd, 'copy.pdf'), 'utf8'), 'report');
});
