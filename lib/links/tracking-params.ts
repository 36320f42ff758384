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

/** How many parameters at the front are tried as additions. Each try costs an HMAC, so there is a limit. */
const MAX_LEADING = 10;

/**
 * The versions of a query that may have been signed. A signed link ends in `expires` and `signature`, so ignorable
 * parameters after `expires` were added. Those before it may have been signed, or added at the front or anywhere.
 */
export function* signedVersions(query: string, patterns: readonly string[]): Generator<string> {
  const isIgnorable = (pair: string): boolean => isIgnorableName(nameOf(pair), patterns);
  const received = query.split('&');
  const expiresIndex = received.findIndex((pair) => nameOf(pair) === 'expires');
  const pairs = received.filter((pair, index) => index <= expiresIndex || !isIgnorable(pair));

  // Nothing was added before `expires`.
  yield pairs.join('&');

  // Some were added at the front.
  for (const [index, pair] of pairs.slice(0, MAX_LEADING).entries()) {
    if (!isIgnorable(pair)) break;
    yield pairs.slice(index + 1).join('&');
  }

  // All of them were added, wherever they stand.
  if (pairs.some(isIgnorable)) yield pairs.filter((pair) => !isIgnorable(pair)).join('&');
}

/** The decoded name in `name=value`. The `&` keeps `URLSearchParams` from dropping a `?` at its start. */
function nameOf(pair: string): string {
  const [name = ''] = new URLSearchParams(`&${pair}`).keys();
  return name;
}

function isIgnorableName(name: string, patterns: readonly string[]): boolean {
  if (name === 'expires' || name === 'signature') return false;
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
  );
}
