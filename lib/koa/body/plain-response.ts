// A lent buffer is filled again as soon as the kernel has copied it, perhaps with another user's file. So it may
// only pass through Node's own functions, which keep nothing. A monitoring agent's wrapper may keep what it sees.
import { ServerResponse } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import vm from 'node:vm';

export type NodeResponse = Writable & (ServerResponse | Http2ServerResponse);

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
// Below its stream, HTTP/2 is native code. That passes no method of the socket, and copies for a socket in JavaScript.
const HTTP2_RESPONSE_METHODS = Object.entries({ write: 'this.writeHead(state.statusCode);' });
const HTTP2_STREAM_METHODS = Object.entries({
  write: 'return _write(this, chunk, encoding, cb) === true;',
  _write: '{\n    this[kWriteGeneric](false, data, encoding, cb);\n  }',
  _writev: "{\n    this[kWriteGeneric](true, data, '', cb);\n  }",
});
const HTTP2_WRITE_GENERIC = 'req = writevGeneric(this, data, writeCallback);';

const verdicts = new WeakMap<object, boolean>();
let writeGenericKey: symbol | undefined;
let freshGlobals: Partial<typeof globalThis> | undefined;

/** Whether only Node itself sees the chunks that are written to `target`. */
export function isPlainResponse(target: object): target is NodeResponse {
  // Bun and Deno have servers of their own, which may keep a chunk after the write has called back.
  if (process.versions.bun ?? process.versions.deno) return false;
  if (target instanceof Http2ServerResponse) return isPlainHttp2Response(target);
  return (
    target instanceof ServerResponse &&
    target.socket instanceof Socket &&
    hasNodeMethods(target, RESPONSE_METHODS) &&
    hasNodeMethods(target.socket, SOCKET_METHODS)
  );
}

function isPlainHttp2Response(response: Pick<Http2ServerResponse, 'stream'>): boolean {
  const { stream } = response;
  writeGenericKey ??= findSymbol(stream, 'write-generic');
  return (
    writeGenericKey !== undefined &&
    hasNodeMethods(response, HTTP2_RESPONSE_METHODS) &&
    hasNodeMethods(stream, HTTP2_STREAM_METHODS) &&
    hasNodeMethods(stream, [[writeGenericKey, HTTP2_WRITE_GENERIC]])
  );
}

/** Finds a key that Node does not export, on an object or its prototypes. */
function findSymbol(object: object | null, description: string): symbol | undefined {
  if (!object) return undefined;
  const own = Object.getOwnPropertySymbols(object).find((key) => key.description === description);
  return own ?? findSymbol(Reflect.getPrototypeOf(object), description);
}

function hasNodeMethods(object: object, methods: readonly [name: PropertyKey, text: string][]): boolean {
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
