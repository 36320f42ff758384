// Mail services and social networks add tracking parameters to the links that pass through them.

export const TRACKING_PARAMS: readonly string[] = [
  'utm_*',
  'fbclid',
  'gclid',
  'gbraid',
  'wbraid',
  'dclid',
  'msclkid',
  'twclid',
  'ttclid',
  'yclid',
  'igshid',
  'li_fat_id',
  'mc_cid',
  'mc_eid',
  'mkt_tok',
  '_hsenc',
  '_hsmi',
  '_kx',
  '_ga',
  '_gl',
];

/** Each version costs an HMAC, so a request cannot ask for many. */
const MAX_LEADING = 10;

/**
 * The versions of a query that may have been signed. A signed link ends in `expires` and `signature`, so ignorable
 * parameters after `expires` were added. Those before it may have been signed, or added at the front or anywhere.
 */
export function* signedVersions(query: string, patterns: readonly string[]): Generator<string> {
  const nameOf = (pair: string): string => new URLSearchParams(`&${pair}`).keys().next().value ?? '';
  const isIgnorable = (pair: string): boolean => {
    const name = nameOf(pair);
    const matches = (pattern: string): boolean =>
      pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
    return name !== 'expires' && name !== 'signature' && patterns.some(matches);
  };
  const all = query.split('&');
  const expiresAt = all.findIndex((pair) => nameOf(pair) === 'expires');
  const pairs = all.filter((pair, at) => at <= expiresAt || !isIgnorable(pair));

  yield pairs.join('&');
  for (let at = 0; at < MAX_LEADING && isIgnorable(pairs[at] ?? 'expires'); at++) {
    yield pairs.slice(at + 1).join('&');
  }
  if (pairs.some(isIgnorable)) yield pairs.filter((pair) => !isIgnorable(pair)).join('&');
}
