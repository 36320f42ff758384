// A request that connects only to an address that `allow` has accepted.
import dns from 'node:dns';
import http from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import { urlToHttpOptions } from 'node:url';
import { addressRefusal, type AllowedAddresses } from './allowed-addresses.js';

/** Like `http.request`. A refusal is thrown or emitted before there is a connection. */
export function guardedRequest(
  url: URL,
  options: http.RequestOptions,
  allow: AllowedAddresses,
): http.ClientRequest {
  // Node looks up no literal address. `URL` has already rewritten spellings such as `0x7f.1`.
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const refusal = isIP(host) ? addressRefusal(allow, url, host) : undefined;
  if (refusal) throw refusal;

  // A shared agent may use a proxy, or a socket that was opened under other rules. This one serves a single request.
  const { Agent } = url.protocol === 'https:' ? https : http;
  const agent = new Agent({ lookup: allowedLookup(allow, url) });
  // Packages such as global-agent replace `http.request`, to force their proxy on a request that has its own agent.
  return new http.ClientRequest({ ...urlToHttpOptions(url), ...options, agent });
}

/** The socket connects to the very addresses that were checked, so a second DNS answer cannot lead elsewhere. */
function allowedLookup(allow: AllowedAddresses, url: URL): LookupFunction {
  return (hostname, options, done) => {
    dns.lookup(hostname, { ...options, all: true }, (error, found) => {
      if (error) return done(error, []);
      const refusals = found.map(({ address }) => addressRefusal(allow, url, address));
      const allowed = found.filter((_, index) => !refusals[index]);
      const [first] = allowed;
      if (!first) return done(refusals[0] ?? new Error('The host has no address'), []);
      if (options.all) done(null, allowed);
      else done(null, first.address, first.family);
    });
  };
}
