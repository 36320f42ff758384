import { checkOptions, checkValue, matching, type Rules } from '../check-options.js';
import type { Loose } from '../files/file-info.js';
import type { PortableMiddleware } from '../koa/context.js';
import { OPTION_RULES, type DownloadOptions } from '../response/download-response.js';
import { aStorage, type FileLookup } from '../storage/storage.js';
import { downloadView } from './download-view.js';
import { routeParam } from './route-param.js';

/** Options for {@link storageView}. */
export interface StorageViewOptions extends DownloadOptions {
  /** The route parameter that holds the key. Default: `'path'`, as in `/files/*path`. */
  param?: string | undefined;
}

const HIDDEN_SEGMENT = /(?:^|[/\\])\./;

const RULES: Rules<StorageViewOptions> = {
  param: matching(/./, "a route parameter's name"),
  ...OPTION_RULES,
};

/**
 * A route that sends any file of a storage by its key. It checks no permissions.
 * If a segment of the key begins with a dot, the response is 404.
 *
 * @example
 * ```ts
 * router.get('/files/*path', requireLogin, storageView(storage));
 * ```
 */
export function storageView(
  storage: FileLookup,
  options: Loose<StorageViewOptions> = {},
): PortableMiddleware {
  checkValue('storageView', 'storage', storage, aStorage);
  checkOptions('storageView', options, RULES);
  const { param = 'path', ...rest } = options;

  return downloadView((ctx) => {
    const key = routeParam('storageView', ctx, param);
    if (key === undefined || HIDDEN_SEGMENT.test(key)) return undefined;
    return storage.file(key);
  }, rest);
}
