import test from 'ava';
import { signedLinks } from '../../lib/index.js';

for (const [kind, enough, tooShort] of [
  ['ASCII text', 's'.repeat(32), 's'.repeat(31)],
  ['other text', 'é'.repeat(16), `${'é'.repeat(15)}s`],
  ['bytes', new Uint8Array(32), new Uint8Array(31)],
]) {
  test(`a secret of ${kind} needs 32 bytes`, (t) => {
    t.notThrows(() => signedLinks({ secrets: [enough] }));
    t.throws(() => signedLinks({ secrets: [tooShort] }), { message: /32 bytes or more/ });
  });
}
