// Follows docs/getting-started.md as it is printed, apart from its ports and the store's settings.
import { execFile } from 'node:child_process';
import { mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { blocksOf } from '../helpers/examples.js';
import { folder } from '../helpers/files.js';
import { freePort, launch, testWith } from '../helpers/programs.js';
import { useStore } from '../helpers/s3.js';

const page = await readFile('docs/getting-started.md', 'utf8');
const newBucket = useStore(test, 'minio');
const ROUTES = 'app.use(router.routes());';

/** Links the packages that a part of the page installs, so that the app can import no others. */
async function install(text, cwd) {
  const names = /^npm install (.*)/m.exec(text)?.[1].split(' ') ?? [];
  for (const name of names) {
    const link = join(cwd, 'node_modules', name);
    await mkdir(dirname(link), { recursive: true });
    await symlink(resolve(name === 'koa-downloadview' ? '.' : join('node_modules', name)), link);
  }
}

/** The app after a step, whose code replaces the line that the step names, or else goes above the routes. */
function edited(app, step) {
  const [code] = blocksOf(step, 'js');
  if (!app) return code;
  const named = /Replace\sthe\s`(.*?)`\sline/.exec(step)?.[1];
  if (!named) return app.replace(ROUTES, () => code + ROUTES);
  const lines = app.split('\n').map((line) => (line.startsWith(named) ? code : line));
  return lines.join('\n');
}

testWith(
  'curl',
  'nginx',
  'minio-server',
)('each of the six steps prints what the page shows', async (t) => {
  const cwd = await folder(t, {});
  const [appPort, nginxPort] = [await freePort(), await freePort()];
  const { endpoint, bucket, client } = await newBucket(t);
  const { accessKeyId, secretAccessKey } = await client.config.credentials();
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: cwd, AWS_EC2_METADATA_DISABLED: 'true' };
  const [introduction, ...steps] = page
    .replace(/\b3000\b/g, appPort)
    .replace(/\b8080\b/g, nginxPort)
    .replace('http://127.0.0.1:9000', endpoint)
    .replace("bucket: 'documents'", `bucket: '${bucket}'`)
    .replace("'minioadmin'", `'${accessKeyId}'`)
    .replace("'minioadmin'", `'${secretAccessKey}'`)
    .replace('npx koa-downloadview', `"${process.execPath}" node_modules/koa-downloadview/dist/bin.js`)
    .replace(/^nginx -e/m, 'exec $&')
    .split(/^## \d\. /m);
  t.is(steps.length, 6);
  await install(introduction, cwd);

  let app = '';
  for (const step of steps) {
    await install(step, cwd);
    app = edited(app, step);
    await writeFile(join(cwd, 'app.mjs'), app);
    const scripts = blocksOf(step, 'sh');
    const nginx = scripts.find((script) => script.includes('exec nginx'));
    if (nginx) t.teardown(await launch(['bash', '-ec', nginx], { port: nginxPort, cwd, env }));

    const stop = await launch([process.execPath, 'app.mjs'], { port: appPort, cwd, env });
    t.teardown(stop);
    const { stdout } = await promisify(execFile)('bash', ['-ec', scripts.at(-1)], { cwd, env });
    t.deepEqual([stdout.replaceAll('\r', '')], blocksOf(step, 'text'), step.split('\n')[0]);
    await stop();
  }
});
