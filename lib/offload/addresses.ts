// What an interceptor and a server's config must agree on. None of it holds a sign that a config language reads.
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

/** Where nginx takes the URLs that it is to fetch, unless it is told otherwise. */
export const REMOTE_LOCATION = '/_remote';
