import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { HeaderFields } from '../http/header-fields.js';

interface Change {
  readonly name: string;
  readonly added: readonly string[];
  readonly replaced: readonly string[];
}

/** Sets response headers in a way that can be undone. */
export class HeaderChanges {
  readonly #res: ServerResponse;
  readonly #changes: Change[] = [];

  constructor(res: ServerResponse) {
    this.#res = res;
  }

  /** Cookies are added to those that the response has. Any other header is replaced. */
  set(headers: HeaderFields): void {
    for (const [name, value] of Object.entries(headers)) {
      const before = linesOf(this.#res.getHeader(name));
      const added = linesOf(value);
      this.#setLines(name, isCookie(name) ? [...before, ...added] : added);
      this.#changes.push({ name, added, replaced: isCookie(name) ? [] : before });
    }
  }

  /** Restores every header, except those that other middleware has replaced since. Lines that it has added stay. */
  undo(): void {
    for (const { name, added, replaced } of this.#changes.splice(0).reverse()) {
      const current = linesOf(this.#res.getHeader(name));
      const others = without(current, added, isCookie(name) ? withoutAttributes : String);
      const isReplacedSince = added.length > 0 && others.length === current.length;
      if (!isReplacedSince) this.#setLines(name, [...replaced, ...others]);
    }
  }

  // Node keeps the array that it is given, and the `cookies` package changes that in place, so it gets a copy.
  #setLines(name: string, lines: readonly string[]): void {
    const [first] = lines;
    if (first === undefined) this.#res.removeHeader(name);
    else this.#res.setHeader(name, lines.length === 1 ? first : [...lines]);
  }
}

function isCookie(name: string): boolean {
  return /^set-cookie$/i.test(name);
}

/** Middleware may add an attribute such as `Secure` to every cookie. */
function withoutAttributes(cookie: string): string {
  return cookie.replace(/;.*/s, '');
}

function linesOf(value: OutgoingHttpHeader | readonly string[] | undefined): string[] {
  if (value === undefined) return [];
  return typeof value === 'object' ? [...value] : [String(value)];
}

/** Removes each unwanted line once, because other middleware may have set an equal one. */
function without(
  lines: readonly string[],
  unwanted: readonly string[],
  keyOf: (line: string) => string,
): string[] {
  const rest = [...lines];
  for (const line of unwanted) {
    const index = rest.map(keyOf).lastIndexOf(keyOf(line));
    if (index >= 0) rest.splice(index, 1);
  }
  return rest;
}
