// The query of a signed link. On its way to the app, a mail service may add to it, and a gateway may reorder it.
import { asciiUrl } from '../http/url.js';
import { isIgnorableName } from './tracking-params.js';

/** One parameter: its decoded name and value, and a spelling of them that Koa 2 and 3 read alike. */
export interface Pair {
  readonly name: string;
  readonly value: string;
  readonly text: string;
}

// Each version of a query costs an HMAC, and anyone can send one. So the guesses have limits.
const MAX_PAIRS_TO_GUESS = 256;
const MAX_ADDED_AT_FRONT = 10;

/** Empty pairs are left out. They are not signed, but Koa 2 counts them, and reads no more than 1,000 pairs. */
export function readPairs(query: string): Pair[] {
  // Koa 3 drops a ? at the start of the query, where any pair may come to stand.
  const plain = asciiUrl(query).replace(/(?<=^|&)\?/g, '%3F');
  const texts = plain.split('&').filter((text) => text !== '');
  const pairs: Pair[] = [];
  new URLSearchParams(plain).forEach((value, name) => {
    pairs.push({ name, value, text: texts[pairs.length] ?? '' });
  });
  return pairs;
}

export function writePairs(pairs: readonly Pair[]): string {
  return pairs.map(({ text }) => text).join('&');
}

/** The order in which `sign` writes pairs: by name, with `expires` last. Pairs of one name keep their order. */
export function inSignedOrder(pairs: readonly Pair[]): Pair[] {
  const others = pairs.filter((pair) => !isExpiry(pair));
  return [...others.sort(byName), ...pairs.filter(isExpiry)];
}

/** The versions of a query that may have been signed, the likeliest first. `received` has no `signature`. */
export function* signedVersions(received: readonly Pair[], patterns: readonly string[]): Generator<Pair[]> {
  const isIgnorable = ({ name }: Pair): boolean => isIgnorableName(name, patterns);

  // `expires` is signed last, so ignorable pairs after it were added. Those before it may have been signed.
  const expiresAt = received.findIndex(isExpiry);
  const pairs = received.filter((pair, index) => index <= expiresAt || !isIgnorable(pair));
  yield pairs;
  if (pairs.length > MAX_PAIRS_TO_GUESS) return;

  // Some were added at the front.
  for (const [index, pair] of pairs.slice(0, MAX_ADDED_AT_FRONT).entries()) {
    if (!isIgnorable(pair)) break;
    yield pairs.slice(index + 1);
  }

  // All of them were added, wherever they stand. Before 0.3.0, `sign` kept the order that it was given.
  const required = pairs.filter((pair) => !isIgnorable(pair));
  if (required.length < pairs.length) yield required;

  // The order was lost. Either all ignorable pairs were signed, or none was.
  if (required.length < received.length) yield inSignedOrder(received);
  yield inSignedOrder(required);
}

function isExpiry({ name }: Pair): boolean {
  return name === 'expires';
}

function byName(one: Pair, other: Pair): number {
  if (one.name === other.name) return 0;
  return one.name < other.name ? -1 : 1;
}
