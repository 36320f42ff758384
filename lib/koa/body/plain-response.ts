// A lent buffer is filled again as soon as the kernel has copied it, perhaps with another user's file. So it may
// only pass through Node's own functions, which keep nothing. A monitoring agent's wrapper may keep what it sees.
import type { ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import vm from 'node:vm';

/**
 * Each method that a chunk passes on its way to the kernel, with a piece of its source text in Node 20 to 26.
 *
 * An agent may be loaded before this module, so there is no original to compare with, and a wrapper can copy a name.
 * But a wrapper's text never holds the statements of what it wraps. If a new Node changes them, nothing is lent.
 */
const RESPONSE_METHODS = Object.entries({
  write: '= write_(this, chunk, encoding, callback, false);',
  _send: 'this._onPendingData(header.length);',
  _writeRaw: 'conn._httpMessage === this',
});
const SOCKET_METHODS = Object.entries({
  write: 'return _write(this, chunk, encoding, cb) === true;',
  _write: '{\n  this._writeGeneric(false, data, encoding, cb);\n}',
  _writev: "{\n  this._writeGeneric(true, chunks, '', cb);\n}",
  _writeGeneric: 'req = writevGeneric(this, data, cb);',
});

const verdicts = new WeakMap<object, boolean>();
let freshGlobals: Partial<typeof globalThis> | undefined;

/** Whether only Node itself sees the chunks that are written to `target`. */
export function isPlainResponse(target: ServerResponse): boolean {
  // Bun and Deno have servers of their own, which may keep a chunk after the write has called back.
  if (process.versions.bun ?? process.versions.deno) return false;
  return (
    target.socket instanceof Socket &&
    hasNodeMethods(target, RESPONSE_METHODS) &&
    hasNodeMethods(target.socket, SOCKET_METHODS)
  );
}

function hasNodeMethods(object: object, methods: readonly [name: string, text: string][]): boolean {
  return methods.every(([name, text]) => {
    const method: unknown = Reflect.get(object, name);
    if (typeof method !== 'function') return false;
    if (!verdicts.has(method)) verdicts.set(method, sourceOf(method).includes(text));
    return verdicts.get(method);
  });
}

// Some agents patch `Function.prototype.toString`, so that a wrapper shows the original's text. A new context has
// an unpatched one. Node 22 before 22.8 lacks the constant and shows no globals of a context, so it lends nothing.
function sourceOf(method: object): string {
  freshGlobals ??= vm.createContext(vm.constants.DONT_CONTEXTIFY);
  return freshGlobals.Function?.prototype.toString.call(method) ?? '';
}
