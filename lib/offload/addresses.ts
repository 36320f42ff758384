// The URLs that the app and the reverse proxy must agree on. The rules allow no character that is special in a config.
import { listOf, type Rule } from '../check-options.js';
import { parseHttpUrl } from '../http/url.js';

export const aUrlPath: Rule = {
  expected: "a URL path such as '/protected', of letters, digits and - . _ ~ between slashes",
  test: (value) => typeof value === 'string' && /^(?:\/(?!\.\.?(?:\/|$))[\w.~-]+)+\/?$/.test(value),
};

export const someOrigins: Rule = listOf(
  {
    expected: '',
    test: (value) =>
      /^https?:\/\/(?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?\/$/.test(parseHttpUrl(value)?.href ?? ''),
  },
  "one or more origins such as 'https://acme.s3.eu-west-1.amazonaws.com', with no path",
  1,
);

/** The default internal location through which nginx fetches remote files. */
export const REMOTE_LOCATION = '/_remote';
