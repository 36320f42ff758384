// Which addresses an `HttpFile` may connect to. Nothing here does any I/O.
import { randomUUID } from 'node:crypto';
import { isIP } from 'node:net';
import { types } from 'node:util';
import ipaddr from 'ipaddr.js';
import type { Rule } from '../../check-options.js';
import { DownloadError, ignore } from '../../errors.js';

type AddressTest = (url: URL, address: string) => boolean;
export type AllowedAddresses = 'public' | AddressTest;

export const someAddresses: Rule = {
  expected: "'public' or a function",
  test: (value) => value === 'public' || typeof value === 'function',
};

const idsOfTests = new WeakMap<AddressTest, string>();

/** Text that tells one `allow` from another, so that nothing fetched under a lax one is cached for a strict one. */
export function idOfAllowed(allow: AllowedAddresses): string {
  if (allow === 'public') return allow;
  const id = idsOfTests.get(allow) ?? randomUUID();
  idsOfTests.set(allow, id);
  return id;
}

export function isPublicAddress(address: string): boolean {
  if (!isIP(address)) return false;
  const parsed = ipaddr.process(address);
  if (parsed.range() !== 'unicast') return false;
  // ipaddr.js calls every IPv6 address unicast that it has no other name for, but only this block is on the internet.
  return parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
}

/** The error for an IP address that `url` may not be fetched from, or nothing if it may. */
export function addressRefusal(
  allow: AllowedAddresses,
  url: URL,
  address: string,
): DownloadError | undefined {
  try {
    return isAllowed(allow, url, address) ? undefined : addressRefused();
  } catch (error) {
    return addressRefused(error);
  }
}

function isAllowed(allow: AllowedAddresses, url: URL, address: string): boolean {
  if (allow === 'public') return isPublicAddress(address);
  // The app sees one spelling of each address: `::ffff:7f00:1` is `127.0.0.1`.
  const parsed = ipaddr.process(address);
  // A connection to `0.0.0.0` or `::` reaches this machine, at an address that the app was not asked about.
  if (parsed.range() === 'unspecified') return false;
  // The function gets a copy of the URL, so that it cannot change where the request goes.
  const answer: unknown = allow(new URL(url), parsed.toString());
  // Nobody waits for an async function, and its rejection would end the process.
  if (types.isPromise(answer)) answer.catch(ignore);
  return answer === true;
}

function addressRefused(cause?: unknown): DownloadError {
  return new DownloadError("The file's address is not allowed", {
    code: 'ADDRESS_REFUSED',
    status: 403,
    cause,
  });
}
