import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { clientOf } from './client.js';
import { folder } from './files.js';
import { freePort, launch } from './programs.js';

/** Real nginx with nothing but `locations`, until the test ends. */
export async function nginxWith(t, locations) {
  const [run, port] = [await folder(t), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  await writeFile(
    join(run, 'nginx.conf'),
    `daemon off;
    pid ${run}/nginx.pid;
    events {}
    http {
      access_log off;
      ${temporary.map((kind) => `${kind}_temp_path ${run}/${kind};`).join('\n')}
      server {
        listen 127.0.0.1:${port};
        ${locations}
      }
    }`,
  );
  const log = join(run, 'error.log');
  t.teardown(await launch(['nginx', '-e', log, '-c', join(run, 'nginx.conf')], { port, log }));
  return clientOf(`http://127.0.0.1:${port}`);
}
