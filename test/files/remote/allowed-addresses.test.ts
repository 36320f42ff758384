// These addresses are only classified. Nothing here makes a request.
import { BlockList } from 'node:net';
import test from 'ava';
import fc from 'fast-check';
import { addressRefusal, isPublicAddress } from '../../../lib/files/remote/allowed-addresses.js';
import { forAll } from '../../helpers/property.js';

// From IANA's registry of special-purpose addresses, and multicast.
const SPECIAL = `0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24
  192.0.2.0/24 192.31.196.0/24 192.52.193.0/24 192.88.99.0/24 192.168.0.0/16 192.175.48.0/24 198.18.0.0/15
  198.51.100.0/24 203.0.113.0/24 224.0.0.0/4 240.0.0.0/4`
  .split(/\s+/)
  .map((block) => block.split('/'));
const special = new BlockList();
for (const [start, bits] of SPECIAL) special.addSubnet(start, Number(bits));

/** An address in a special block or near one: it keeps the first bytes of the block's start. */
const ipv4 = fc
  .tuple(fc.constantFrom(...SPECIAL), fc.nat(3), fc.uint8Array({ minLength: 4, maxLength: 4 }))
  .map(([[start], kept, bytes]) => [...start.split('.').slice(0, kept), ...bytes.slice(kept)].join('.'));

test('an IPv4 address is public outside the special blocks, also when it is mapped to IPv6', (t) =>
  forAll(t, [ipv4], (address) =>
    [address, `::ffff:${address}`].every((spelled) => isPublicAddress(spelled) === !special.check(address)),
  ));

test('no IPv6 address outside 2000::/3 is public', (t) => {
  const first = fc.oneof(fc.integer({ min: 1, max: 0x1fff }), fc.integer({ min: 0x4000, max: 0xffff }));
  const rest = fc.array(fc.nat(0xffff), { minLength: 7, maxLength: 7 });
  const spell = (groups) => groups.map((group) => group.toString(16)).join(':');
  return forAll(t, [first, rest], (head, tail) => !isPublicAddress(spell([head, ...tail])));
});

test('local IPv6 addresses, tunnels to IPv4 and other text are not public', (t) => {
  const local = [
    ':: ::1 ::7f00:1 fe80::1%eth0 fd00::1 64:ff9b::a00:1 2002:a00:1:: 2001::1 2001:db8::1',
    'a 1 1.1',
  ];
  t.deepEqual(local.join(' ').split(' ').filter(isPublicAddress), []);
  t.true(isPublicAddress('2606:4700::1111'));
});

test('a function cannot allow the unspecified address, or change the URL', (t) => {
  const url = new URL('http://localhost/');
  for (const address of ['0.0.0.0', '::', '::ffff:0:0']) t.truthy(addressRefusal(() => true, url, address));
  addressRefusal((given) => (given.port = '81'), url, '127.0.0.1');
  t.is(url.port, '');
});
