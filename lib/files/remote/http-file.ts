import { aString, aTimeout, checkOptions, type Rules } from '../../check-options.js';
import { headerFields, type HeaderFields } from '../../http/header-fields.js';
import { parseHttpUrl } from '../../http/url.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from '../file-info.js';
import { someAddresses } from './allowed-addresses.js';
import { HttpOrigin } from './http-origin.js';
import { lastSegmentOf, namesFile } from './origin-name.js';
import { RemoteFile } from './remote-file.js';

/** Options for {@link HttpFile}. Metadata given here is trusted. With `size`, no HEAD request is made. */
export interface HttpFileOptions extends FileInfo {
  /**
   * The name that the client saves it under. Default: the last segment of the URL, or the origin's name for the file
   * if that segment has no extension, or that of a script such as `.php`.
   */
  name?: string | undefined;
  /** Sent to the origin, such as its `Authorization`, and not after a redirect to another origin. Default: none. */
  headers?: HeaderFields | undefined;
  /** How long to wait for the origin's headers, or for its next bytes. Default: 30000. */
  timeoutMs?: number | undefined;
  /**
   * The IP addresses that it may connect to: `'public'` ones, or those for which a function returns `true` at once.
   * It is asked before every connection, after DNS and redirects. A refusal is `ADDRESS_REFUSED`, with status 403.
   * Such a file uses no proxy or global agent, and nginx never fetches it. Default: any address.
   */
  allow?: 'public' | ((url: URL, address: string) => boolean) | undefined;
}

const RULES: Rules<HttpFileOptions> = {
  name: aString,
  headers: headerFields,
  timeoutMs: aTimeout,
  allow: someAddresses,
  ...FILE_INFO_RULES,
};

/**
 * Streams a file from a URL that the client never sees. No header of the client's request goes to the origin.
 * By default it fetches any address, internal ones too, so pass `allow: 'public'` with a URL that comes from a user.
 *
 * @example
 * ```ts
 * new HttpFile('https://archive.example.com/reports/7', { headers: { Authorization: 'Bearer token' } });
 * ```
 */
export class HttpFile extends RemoteFile {
  readonly #origin: HttpOrigin;
  readonly #url: URL;

  constructor(url: string | URL, options: Loose<HttpFileOptions> = {}) {
    const parsed = parseHttpUrl(url);
    if (!parsed) throw new TypeError('HttpFile: "url" must be an absolute http or https URL');
    const {
      name,
      headers = {},
      timeoutMs,
      allow,
      ...known
    } = checkOptions<HttpFileOptions>('HttpFile', options, RULES);
    const ownName = name ?? (lastSegmentOf(parsed) || 'download');
    const mayRename = name === undefined && !namesFile(parsed);
    const origin = new HttpOrigin(parsed, headers, { name: ownName, mayRename }, allow);
    super(ownName, origin, known, timeoutMs);
    this.#origin = origin;
    this.#url = parsed;
  }

  /** @internal */
  relayUrl(_expiresIn: number | undefined, location = this.#url): Promise<string | undefined> {
    return Promise.resolve(this.#origin.mayRelay(location) ? location.href : undefined);
  }
}
