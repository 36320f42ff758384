import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { config } from '../../lib/deploy.js';
import { xAccelRedirect, xSendfile } from '../../lib/index.js';
import { clientOf } from './client.js';
import { folder } from './files.js';
import { freePort, launch } from './programs.js';

const NOBODY = 65534;

export const FRONTS = {
  nginx: {
    packages: ['nginx'],
    command: (file) => ['nginx', '-e', 'stderr', '-c', file],
    offload: (options) => xAccelRedirect({ mediaUrl: '/protected', ...options }),
  },
  apache: {
    packages: ['apache2', 'libapache2-mod-xsendfile'],
    command: (file) => ['apache2', '-DFOREGROUND', '-f', file],
    offload: (options) => xSendfile({ server: 'apache', ...options }),
  },
  lighttpd: {
    packages: ['lighttpd'],
    command: (file) => ['lighttpd', '-D', '-f', file],
    offload: (options) => xSendfile({ server: 'lighttpd', ...options }),
  },
  caddy: {
    packages: ['caddy'],
    command: (file) => ['caddy', 'run', '--adapter', 'caddyfile', '--config', file],
    offload: (options) => xAccelRedirect({ mediaUrl: '/protected', server: 'caddy', ...options }),
  },
};

/** Whether the outcome of a download shows that Node has sent the file, or a part of it. */
export const isSentByNode = ({ result }) => result === 'completed' || result === 'partial';

/** Fails the test if Node sends a file of this app. */
export function expectOnlyOffloads(t, { app }) {
  app.on('download', (outcome, ctx) => {
    if (isSentByNode(outcome)) t.fail(`Node sent ${ctx.url}`);
  });
}

/** Runs a real server on the config that `write(port, runDir)` gives, until the test ends. */
export async function runServer(t, server, write) {
  const [runDir, port] = [await folder(t), await freePort()];
  const file = join(runDir, 'server.conf');
  await writeFile(file, await write(port, runDir));
  // Caddy saves its config under these.
  const env = { ...process.env, XDG_CONFIG_HOME: runDir, XDG_DATA_HOME: runDir };
  // The others give up root by themselves.
  const uid = server === 'caddy' && process.getuid() === 0 ? NOBODY : undefined;
  t.teardown(await launch(FRONTS[server].command(file), { port, log: join(runDir, 'error.log'), env, uid }));
  return clientOf(`http://127.0.0.1:${port}`);
}

/** Puts a real server before an app, on the generated config. `edit` may spoil that. */
export function front(t, server, app, { edit = (text) => text, ...options }) {
  const mediaUrl = options.mediaRoot && '/protected';
  return runServer(t, server, (port, runDir) =>
    edit(
      config(server, {
        upstream: `127.0.0.1:${app.port}`,
        mediaUrl,
        standalone: true,
        listen: `127.0.0.1:${port}`,
        runDir,
        ...options,
      }),
    ),
  );
}

/** Real nginx with nothing but `locations`. */
export function nginxWith(t, locations) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  return runServer(
    t,
    'nginx',
    (port, runDir) => `daemon off;
    pid ${runDir}/nginx.pid;
    error_log stderr;
    events {}
    http {
      access_log off;
      ${temporary.map((kind) => `${kind}_temp_path ${runDir}/${kind};`).join('\n')}
      server {
        listen 127.0.0.1:${port};
        ${locations}
      }
    }`,
  );
}
