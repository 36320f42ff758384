import { copyFile, readFile } from 'node:fs/promises';
import { DownloadResponse, downloadView, internalRedirect, LocalFile } from '../../lib/index.js';
import { afterwards, pathOf, serve, urlPath } from '../helpers/app.js';
import { savedName } from '../helpers/client.js';
import { AWKWARD_FILES, folder, nameOnSaving } from '../helpers/files.js';
import { expectOnlyOffloads, runServer } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const test = testWith('apache2', 'libapache2-mod-wsgi-py3');
const MODULES = ['mpm_event', 'authz_core', 'alias', 'env', 'headers', 'mime', 'wsgi'];

const OPTIONS = {
  renamed: { filename: 'résumé; "1".txt', etag: 'hash' },
  inline: { attachment: false },
  retyped: { attachment: false, contentType: 'text/plain' },
};

/** Apache with mod_wsgi in daemon mode, on the piece of config that the manual gives. */
async function behindWsgi(t) {
  const root = await folder(t, AWKWARD_FILES);
  const view = downloadView((ctx) => {
    const file = new LocalFile(pathOf(ctx), { root });
    return new DownloadResponse(file, OPTIONS[ctx.querystring]);
  });
  const deny = afterwards((ctx) => ctx.querystring === 'denied' && (ctx.status = 403));
  const app = await serve(t, deny, internalRedirect({ mediaRoot: root, mediaUrl: '/protected' }), view);
  const [, piece] = /```apache\n(Alias .*?)```/s.exec(await readFile('docs/reverse-proxies.md', 'utf8'));

  const site = await runServer(t, 'apache', async (port, runDir) => {
    await copyFile('test/helpers/relay.wsgi', `${runDir}/relay.wsgi`);
    return `ServerRoot ${runDir}
      ServerName localhost
      Listen 127.0.0.1:${port}
      PidFile httpd.pid
      DefaultRuntimeDir .
      ErrorLog error.log
      User www-data
      Group www-data
      ${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
      TypesConfig /etc/mime.types
      WSGISocketPrefix ${runDir}/wsgi
      WSGIDaemonProcess relay
      WSGIScriptAlias / ${runDir}/relay.wsgi process-group=relay application-group=%{GLOBAL}
      SetEnv relay.upstream 127.0.0.1:${app.port}
      ${piece.replaceAll('/var/www/files', root)}`;
  });
  return { site, app };
}

test('files arrive byte for byte under their names, and resume', async (t) => {
  const { site, app } = await behindWsgi(t);
  expectOnlyOffloads(t, app);
  for (const [name, content] of Object.entries(AWKWARD_FILES)) {
    const { text, headers } = await site.get(urlPath(name));
    t.deepEqual([text, savedName(headers['content-disposition'] ?? '')], [content, nameOnSaving(name)]);
  }
  const { headers } = await site.get('/what?renamed');
  t.is(savedName(headers['content-disposition']), 'résumé; "1".txt');
  t.like(headers, {
    'x-content-type-options': 'nosniff',
    'cache-control': 'private, no-cache',
    location: undefined,
  });
  t.like(
    await site.get('/what?renamed', { range: 'bytes=5-', 'if-unmodified-since': headers['last-modified'] }),
    { status: 206, text: '<what>' },
  );
});

test('the alias is closed, and a denied request learns nothing', async (t) => {
  const { site } = await behindWsgi(t);
  t.is((await site.get('/protected/what')).status, 403);
  t.like(await site.get('/what?denied'), {
    status: 403,
    text: 'Forbidden',
    headers: { location: undefined },
  });
});

test('the app sends what would lose its sandbox or its type', async (t) => {
  const { site } = await behindWsgi(t);
  t.is((await site.get('/index.html?inline')).headers['content-security-policy'], 'sandbox');
  t.is((await site.get('/index.html?retyped')).headers['content-type'], 'text/plain; charset=utf-8');
});
