import { aString, aTimeout, checkOptions, type Rules } from '../check-options.js';
import { headerFields, type HeaderFields } from '../http/header-fields.js';
import { decodeSegment, parseHttpUrl } from '../http/url.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from './metadata.js';
import { HttpOrigin } from './remote/http-origin.js';
import { RemoteFile } from './remote/remote-file.js';

/** For {@link HttpFile}. Metadata given here is trusted; with `size`, the origin is not asked until bytes are due. */
export interface HttpFileOptions extends FileInfo {
  /** The name that the client saves it under. Default: the last segment of the URL's path. */
  name?: string | undefined;
  /** Sent to the origin, such as its `Authorization`, and not after a redirect to another origin. Default: none. */
  headers?: HeaderFields | undefined;
  /** How long the origin may be silent, before its headers or between chunks. Default: 30000. */
  timeoutMs?: number | undefined;
}

const RULES: Rules<HttpFileOptions> = {
  name: aString,
  headers: headerFields,
  timeoutMs: aTimeout,
  ...FILE_INFO_RULES,
};

/**
 * Relays a file from a URL that the client never sees. Nothing of the client's request goes to the origin.
 * The URL is fetched as given, so it must not come from a client unchecked.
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
      ...known
    } = checkOptions<HttpFileOptions>('HttpFile', options, RULES);
    const lastSegment = decodeSegment(parsed.pathname.slice(parsed.pathname.lastIndexOf('/') + 1));
    const origin = new HttpOrigin(parsed, headers);
    super(name ?? (lastSegment || 'download'), origin, known, timeoutMs);
    this.#origin = origin;
    this.#url = parsed;
  }

  /**
   * The URL at which nginx could fetch the file, after any redirects to `location`. It is undefined if that takes
   * credentials. This is not `url()`, because clients must not see it.
   * @internal
   */
  relayUrl(location = this.#url): string | undefined {
    return this.#origin.mayRelay(location) ? location.href : undefined;
  }
}
