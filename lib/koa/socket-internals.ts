// Every use of a socket's private fields. Where one is missing, as in other runtimes, the caller loses only precision.
import { Socket } from 'node:net';

interface NodeSocket extends Socket {
  /** The socket that carries a TLS socket's encrypted bytes. */
  readonly _parent?: unknown;
  readonly _handle?: { readonly writeQueueSize?: number } | null;
}

function transportOf(socket: NodeSocket): NodeSocket {
  return socket._parent instanceof Socket ? socket._parent : socket;
}

/** Ends a connection with a TCP reset. Many clients take any other end of TLS for a clean one, even without its alert. */
export function resetConnection(socket: Socket): void {
  try {
    transportOf(socket).resetAndDestroy();
  } catch {
    // A Unix socket cannot be reset.
  }
}

/**
 * How much of the current write the kernel has yet to take. `writableLength` changes only when a whole write is done,
 * so Node's own socket timeout looks at this number too.
 */
export function unsentBytes(socket: Socket): number {
  return transportOf(socket)._handle?.writeQueueSize ?? 0;
}
