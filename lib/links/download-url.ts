import { aString, checkOptions, checkValue } from '../check-options.js';
import { aFile, type DownloadFile } from '../files/download-file.js';
import { describe, urlOf } from '../response/describe.js';
import { NO_OPTIONS, OPTION_RULES, type DownloadOptions } from '../response/options.js';

/**
 * The link to put in a page: under `serveMethod: 'direct'` the file's own URL, if it has one, and else `viewUrl`.
 * A direct link skips the view's permission check, so give it only to those who have passed one.
 *
 * @param options Those of the view. A presigned link takes its name, type and lifetime from them.
 */
export async function downloadUrl(
  file: DownloadFile,
  viewUrl: string,
  options: DownloadOptions = NO_OPTIONS,
): Promise<string> {
  checkValue('downloadUrl', 'file', file, aFile);
  checkValue('downloadUrl', 'viewUrl', viewUrl, aString);
  checkOptions('downloadUrl', options, OPTION_RULES);
  if (options.serveMethod !== 'direct' || options.limitRate) return viewUrl;
  const description = describe(file, {}, options, () => undefined);
  return (await urlOf(file, description, options)) ?? viewUrl;
}
