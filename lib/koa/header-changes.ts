import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { HeaderFields } from '../http/header-fields.js';

/** Sets response headers in a way that can be undone. */
export class HeaderChanges {
  readonly #res: ServerResponse;
  readonly #before: OutgoingHttpHeaders;
  readonly #written: [name: string, value: string | string[]][] = [];

  constructor(res: ServerResponse) {
    this.#res = res;
    this.#before = res.getHeaders();
  }

  /** Cookies are added to those that the response had. Any other header is replaced. */
  set(headers: HeaderFields): void {
    const cookies = this.#before['set-cookie'];
    for (const [name, given] of Object.entries(headers)) {
      let value = typeof given === 'string' ? given : [...given];
      if (cookies !== undefined && /^set-cookie$/i.test(name)) value = [cookies, value].flat();
      this.#res.setHeader(name, value);
      this.#written.push([name, value]);
    }
  }

  /** Restores every header, except those that other middleware has changed since. */
  undo(): void {
    for (const [name, value] of this.#written.splice(0)) {
      if (String(this.#res.getHeader(name)) !== String(value)) continue;
      const before = this.#before[name.toLowerCase()];
      if (before === undefined) this.#res.removeHeader(name);
      else this.#res.setHeader(name, before);
    }
  }
}
