// Every download of the vault. None of these knows whether the app or nginx will send the bytes.
import Router, { type RouterContext } from '@koa/router';
import {
  downloadView,
  objectView,
  VirtualFile,
  ZipFile,
  type DownloadOptions,
  type SignedLinks,
  type Storage,
  type ZipInput,
} from 'koa-downloadview';
import { requireLogin, type State } from './accounts.js';
import { csvOf } from './csv.js';
import type { Document, Records } from './records.js';

type Context = RouterContext<State>;

export function downloadRoutes(records: Records, storage: Storage, links: SignedLinks): Router<State> {
  const load = (ctx: Context): Document | undefined => {
    const document = records.document(Number(ctx.params.id));
    ctx.state.owner = document?.owner;
    return document;
  };
  const options = ({ name }: Document): DownloadOptions => ({ filename: name });
  const authorize = (ctx: Context, { owner }: Document): boolean => owner === ctx.state.account;
  const own = { load, authorize, options, storage, fileField: 'key' } as const;

  const entryOf = ({ key, name, added, crc32 }: Document): ZipInput => ({
    file: storage.file(key),
    name,
    lastModified: added,
    crc32,
  });
  const everything = downloadView(
    (ctx: Context) =>
      new ZipFile(() => records.documentsOf(ctx.state.account).map(entryOf), {
        name: 'vault.zip',
        onMissing: (name) =>
          new VirtualFile('This file is no longer in the vault.', { name: `${name}.missing.txt` }),
      }),
  );
  const list = downloadView(
    (ctx: Context) =>
      new VirtualFile(() => csvOf(records.documentsOf(ctx.state.account)), { name: 'vault.csv' }),
  );

  return (
    new Router<State>()
      .get('/documents/:id/download', requireLogin, objectView(own))
      // Any upload may be shown: HTML and SVG are sandboxed, and run no script.
      .get('/documents/:id/view', requireLogin, objectView({ ...own, attachment: false }))
      .get(
        'preview',
        '/documents/:id/preview',
        requireLogin,
        objectView({ ...own, inlineTypes: ['image/*', 'audio/*', 'video/*'] }),
      )
      // The signature replaces the login.
      .get('/shared/:id', links.verify, objectView({ ...own, authorize: undefined }))
      .get('/documents.zip', requireLogin, everything)
      .get('/documents.csv', requireLogin, list)
  );
}
