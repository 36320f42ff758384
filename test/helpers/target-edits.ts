// Edits to the raw target of a request, for the links model. Each is a function from a target to a target.
import fc from 'fast-check';

/** fast-check prints a failing edit by this description. */
const described = (description, edit) => Object.assign(edit, { [fc.toStringMethod]: () => description });

const editOf = (name, arbitraries, edit) =>
  fc
    .tuple(...arbitraries)
    .map((values) => described(`${name} ${JSON.stringify(values)}`, (target) => edit(target, ...values)));

/** Changes the list of a target's pairs, if it has a query. */
const withPairs = (target, change) =>
  target.replace(/\?(.*)/s, (_all, query) => `?${change(query.split('&')).join('&')}`);

/** Changes one of the matches of `pattern`, if there is any. */
function replaceOne(target, pattern, index, change) {
  const count = target.match(pattern)?.length;
  let at = 0;
  return target.replace(pattern, (match) => (at++ === index % count ? change(match) : match));
}

const aPlace = fc.nat(200);
const aPrefix = fc.constantFrom(
  ...['http://localhost', 'HTTPS://localhost:1', 'http://[::1]', 'http://', 'x://localhost', '//localhost'],
  ...[
    'http://a@localhost',
    '//a@localhost',
    'http://localhost:x',
    "http://localhost'",
    'http://localhost%2F',
  ],
  ...['http://localhost?key=secret&', 'http://localhost#', 'http://localhost;', 'http://localhost\\shared'],
  ...['http://localhost\\shared\\secret.txt?', '/shared/secret.txt?', '/shared/secret.txt#', '/.', '/a/..'],
);
const aPiece = fc.constantFrom(
  ...'/\\?#&;=+%. \t\xa0é',
  ...['%2F', '%5C', '%00', '%FF', '%2e', '/..', '/.', '/../b', '/%2e%2e', '..%2F', '/..\xa0', '/..#'],
);
const aPair = fc.constantFrom(
  ...['', '&'.repeat(1000), '=', 'key=secret', '?key=a', 'expires=9', 'signature=x'],
  ...['utm_id=1', 'fbclid=%', 'utm_a=\xa0', '_ga=#', '_ga&'.repeat(1000)],
);
const escapeOf = (character) => `%${character.charCodeAt(0).toString(16)}`;
const characterOf = (escape) => String.fromCharCode(parseInt(escape.slice(1), 16));

export const anEdit = fc.oneof(
  editOf('prefix', [aPrefix], (target, prefix) => prefix + target),
  editOf('append', [aPiece], (target, piece) => target + piece),
  editOf('insert', [aPlace, aPiece], (target, at, piece) =>
    replaceOne(target, /[/?&=]|$/g, at, (separator) => piece + separator),
  ),
  editOf('separator', [aPlace, aPiece], (target, at, piece) =>
    replaceOne(target, /[/?&=]/g, at, () => piece),
  ),
  editOf('escape', [aPlace], (target, at) => replaceOne(target, /(?<!%.?)[!-~]/g, at, escapeOf)),
  editOf('unescape', [aPlace], (target, at) => replaceOne(target, /%[2-7][\dA-F]/g, at, characterOf)),
  editOf('unescape every %', [], (target) => target.replaceAll('%25', '%')),
  editOf('add pair', [aPlace, aPair], (target, at, pair) =>
    withPairs(target, (pairs) => pairs.toSpliced(at % (pairs.length + 1), 0, pair)),
  ),
  editOf('drop pair', [aPlace], (target, at) =>
    withPairs(target, (pairs) => pairs.toSpliced(at % pairs.length, 1)),
  ),
  editOf('repeat pair', [aPlace], (target, at) =>
    withPairs(target, (pairs) => [...pairs, pairs[at % pairs.length]]),
  ),
  editOf('move pair', [aPlace], (target, at) =>
    withPairs(target, (pairs) => [...pairs.splice(at % pairs.length, 1), ...pairs]),
  ),
);

/** Reorders the parameters as a gateway may: those of one name keep their order. */
export const anOrder = editOf(
  'order',
  [fc.array(fc.nat(9), { minLength: 8, maxLength: 8 })],
  (target, ranks) =>
    withPairs(target, (pairs) => {
      const names = pairs.map((pair) => pair.split('=')[0]);
      const rankOf = (pair) => ranks[names.indexOf(pair.split('=')[0])];
      return pairs.toSorted((one, other) => rankOf(one) - rankOf(other));
    }),
);
