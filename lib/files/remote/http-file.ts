import { aString, aTimeout, checkOptions, type Rules } from '../../check-options.js';
import { headerFields, type HeaderFields } from '../../http/header-fields.js';
import { decodeSegment, parseHttpUrl } from '../../http/url.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from '../file-info.js';
import { HttpOrigin } from './http-origin.js';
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
}

/** It needs a letter, so that the end of a version number such as `v1.2` does not count. */
const EXTENSION = /\.(?=\d*[a-z])[a-z\d]{1,12}$/i;
/** A URL that ends in one of these names the program that sends the file, and not the file. */
const SCRIPT_EXTENSION =
  /\.(?:php\d?|phtml|aspx?|as[hm]x|axd|dll|jspx?|jsf|do|action|cf[cm]|f?cgi|pl|py|rb)$/i;

const RULES: Rules<HttpFileOptions> = {
  name: aString,
  headers: headerFields,
  timeoutMs: aTimeout,
  ...FILE_INFO_RULES,
};

/**
 * Streams a file from a URL that the client never sees. No header of the client's request goes to the origin.
 * Any address is fetched, internal ones too, so check a URL that comes from a user.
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
      ...known
    } = checkOptions<HttpFileOptions>('HttpFile', options, RULES);
    const lastSegment = decodeSegment(parsed.pathname.slice(parsed.pathname.lastIndexOf('/') + 1));
    const ownName = name ?? (lastSegment || 'download');
    const urlNamesFile = EXTENSION.test(lastSegment) && !SCRIPT_EXTENSION.test(lastSegment);
    const mayRename = name === undefined && !urlNamesFile;
    const origin = new HttpOrigin(parsed, headers, { name: ownName, mayRename });
    super(ownName, origin, known, timeoutMs);
    this.#origin = origin;
    this.#url = parsed;
  }

  /** @internal */
  relayUrl(_expiresIn: number | undefined, location = this.#url): Promise<string | undefined> {
    return Promise.resolve(this.#origin.mayRelay(location) ? location.href : undefined);
  }
}
