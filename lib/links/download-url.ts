import { aString, checkValue } from '../check-options.js';
import { overridesOpen } from '../files/built-in-file.js';
import { aFile, type FileSource, type UrlOptions } from '../files/file-source.js';
import type { FileInfo, Loose } from '../files/file-info.js';
import { RemoteFile } from '../files/remote/remote-file.js';
import { takeSnapshot } from '../files/take-snapshot.js';
import { UNKNOWN_TYPE } from '../http/content-type.js';
import { checkDownloadOptions, type DownloadOptions } from '../response/download-response.js';
import { represent, urlOptionsOf } from '../response/representation.js';
import { NO_OPTIONS, resolveOptions, type ResolvedOptions } from '../response/resolve-options.js';

/**
 * Returns the link to put in a page. With `serveMethod: 'direct'`, that is the file's own URL if it has one.
 * Otherwise it is `viewUrl`. A direct link skips the view's permission check, so check before you show it.
 *
 * @param options The options of the view. A presigned link takes its name, type and lifetime from them.
 * @example
 * ```ts
 * const href = await downloadUrl(storage.file(invoice.key), `/invoices/${invoice.id}`, { serveMethod: 'direct' });
 * ```
 */
export async function downloadUrl(
  file: FileSource,
  viewUrl: string,
  options: Loose<DownloadOptions> = NO_OPTIONS,
): Promise<string> {
  checkValue('downloadUrl', 'file', file, aFile);
  checkValue('downloadUrl', 'viewUrl', viewUrl, aString);
  const resolved = resolveOptions<DownloadOptions>(
    checkDownloadOptions('downloadUrl', options),
    () => undefined,
    NO_OPTIONS,
    NO_OPTIONS,
  );
  if (resolved.serveMethod !== 'direct' || !file.url) return viewUrl;
  // Only the view can limit the rate, or call the app's own `open()`.
  if (resolved.limitRate || overridesOpen(file)) return viewUrl;

  const urlOptions = await describeLink(file, resolved);
  return (await file.url(urlOptions)) ?? viewUrl;
}

async function describeLink(file: FileSource, resolved: ResolvedOptions): Promise<UrlOptions> {
  // A page may list hundreds of files, so a source is asked for its type only as a last resort.
  const describe = (info: FileInfo): UrlOptions =>
    urlOptionsOf(represent(resolved, file.name, info), resolved);
  const known = file instanceof RemoteFile ? file.known : {};
  const urlOptions = describe(known);
  const isTypeGiven = resolved.given.contentType ?? resolved.exactType ?? known.contentType;
  if (isTypeGiven || urlOptions.contentType !== UNKNOWN_TYPE) return urlOptions;

  // If the link names no type, a store answers with the object's own. That will do for a file that is only saved.
  const mayBeInline = resolved.given.inlineTypes !== undefined || resolved.given.attachment === false;
  if (file instanceof RemoteFile && !mayBeInline) return { ...urlOptions, contentType: undefined };

  return await takeSnapshot(file, { signal: undefined }, {}).then(
    ({ info }) => describe(info),
    // A missing file must not break the page. It fails when the link is used.
    () => urlOptions,
  );
}
