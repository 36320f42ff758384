import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Router, { type RouterContext } from '@koa/router';
import Koa from 'koa';
import {
  FileSystemStorage,
  sendfile,
  signedLinks,
  xAccelRedirect,
  XAccelRedirectResponse,
  type DownloadOutcome,
} from 'koa-downloadview';
import { identify, requireLogin, signIn, type State } from './accounts.js';
import { deleteDocument } from './delete.js';
import { errorPages, jsonErrors } from './errors.js';
import { importDocument } from './import.js';
import { downloadList, sendPage, signInPage, vaultPage, type Listed } from './page.js';
import { Records, type Document } from './records.js';
import { downloadRoutes } from './routes.js';
import { addSamples } from './samples.js';
import { receive } from './upload.js';

const PUBLIC = fileURLToPath(new URL('public', import.meta.url));
const DATA = process.env.DATA_DIR ?? fileURLToPath(new URL('data', import.meta.url));

export const storage = new FileSystemStorage({ root: join(DATA, 'files') });

/** With `mediaUrl`, nginx sends the stored files. */
export async function createVault(mediaUrl?: string): Promise<Koa<State>> {
  mkdirSync(DATA, { recursive: true });
  const records = new Records(join(DATA, 'vault.sqlite'));
  if (records.isNew) await addSamples(records, storage);
  const links = signedLinks({ secrets: [records.secret], expiresIn: 3600 });

  const listed = ({ id, name, size, added }: Document): Listed => {
    return { id, name, size, added, url: `/documents/${id}/download`, shareUrl: links.sign(`/shared/${id}`) };
  };
  const pages = new Router<State>()
    .get('/', (ctx) => {
      const { account } = ctx.state;
      const page = account
        ? vaultPage(account, records.documentsOf(account).map(listed), records.downloadsOf(account))
        : signInPage();
      sendPage(ctx, page);
    })
    .get('/downloads', requireLogin, (ctx) => {
      sendPage(ctx, downloadList(records.downloadsOf(ctx.state.account)));
    })
    .get('asset', '/assets/:name', (ctx) => sendfile(ctx, ctx.params.name ?? '', { root: PUBLIC }))
    .post('/session', signIn)
    .get('/api/documents', jsonErrors, requireLogin, (ctx) => {
      ctx.body = records.documentsOf(ctx.state.account).map(listed);
    })
    .post('/api/documents', jsonErrors, requireLogin, async (ctx) => {
      ctx.body = listed(await receive(ctx, records, storage));
      ctx.status = 201;
    })
    .post('/api/imports', jsonErrors, requireLogin, async (ctx) => {
      ctx.body = listed(await importDocument(ctx, records, storage));
      ctx.status = 201;
    })
    // Another site cannot make a browser send a DELETE: that needs a CORS preflight, which the vault never grants.
    .delete('/api/documents/:id', jsonErrors, requireLogin, async (ctx) => {
      await deleteDocument(ctx, records, storage);
      ctx.status = 204;
    });

  const app = new Koa<State>({ keys: [records.secret] });
  app.use(errorPages);
  if (mediaUrl) app.use(xAccelRedirect({ mediaRoot: storage.root, mediaUrl }));
  app
    .use(identify)
    .use(pages.routes())
    .use(downloadRoutes(records, storage, links).routes());

  app.on('download', ({ response, result, status }: DownloadOutcome, ctx: RouterContext<State>) => {
    // Previews are loaded by the page and not by the user, so they are not listed.
    if (ctx.routerName === 'asset' || ctx.routerName === 'preview') return;
    const owner = ctx.state.owner ?? ctx.state.account;
    const sender = response instanceof XAccelRedirectResponse ? 'nginx' : 'app';
    const name = response.options.filename || response.file.name;
    records.addDownload(owner, { name, sender, result: status === 304 ? 'not modified' : result });
  });
  return app;
}
