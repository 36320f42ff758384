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

/** A pattern is a name, or the beginning of one and a `*`. */
export function isIgnorableName(name: string, patterns: readonly string[]): boolean {
  if (name === 'expires' || name === 'signature') return false;
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
  );
}
