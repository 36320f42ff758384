// The URLs that the app and the reverse proxy must agree on. The rules allow no character that is special in a config.
import { listOf, type Rule } from '../check-options.js';
import { parseHttpUrl } from '../http/url.js';

/** One segment or more, none of which is `.` or `..`. */
const URL_PATH = /^(?:\/(?!\.\.?(?:\/|$))[\w.~-]+)+\/?$/;
/** A scheme, a host name or an IP address, and perhaps a port, as `URL` writes them. */
const BARE_ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?\/$/;

export const aUrlPath: Rule = {
  expected: "a URL path such as '/protected', of letters, digits and - . _ ~ between slashes",
  test: (value) => typeof value === 'string' && URL_PATH.test(value),
};

const anOrigin: Rule = {
  expected: 'an origin',
  test(value) {
    const url = parseHttpUrl(value);
    return url !== undefined && BARE_ORIGIN.test(url.href);
  },
};

export const someOrigins: Rule = listOf(
  anOrigin,
  "one or more origins such as 'https://acme.s3.eu-west-1.amazonaws.com', with no path",
  1,
);

/** The default internal location through which nginx fetches remote files. */
export const REMOTE_LOCATION = '/_remote';
