// Clients that send an upload step by step, and can stop at any point.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';

const ignore = () => {};

/** Serves a request handler over both protocols until the test ends, and gives the port of each. */
export async function listenForUploads(t, handler) {
  const ports = {};
  for (const [protocol, module] of Object.entries({ 'HTTP/1.1': http, 'HTTP/2': http2 })) {
    const server = module.createServer(handler).listen(0, '127.0.0.1');
    await once(server, 'listening');
    t.teardown(() => (server.close(), server.closeAllConnections?.()));
    ports[protocol] = server.address().port;
  }
  return ports;
}

function overHttp1(port, headers, target = 'PUT /') {
  const isChunked = !('content-length' in headers);
  const fields = { host: 'localhost', ...headers, ...(isChunked && { 'transfer-encoding': 'chunked' }) };
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', ignore).resume();
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`${target} HTTP/1.1\r\n${lines.join('')}\r\n`);
  return {
    closed: new Promise((resolve) => socket.once('close', resolve)),
    write(bytes) {
      const framed = isChunked ? [`${bytes.length.toString(16)}\r\n`, bytes, '\r\n'] : [bytes];
      const whole = Buffer.concat(framed.map((part) => Buffer.from(part)));
      return new Promise((resolve) => socket.write(whole, resolve));
    },
    end: () => isChunked && socket.write('0\r\n\r\n'),
    cancel: () => socket.end(),
    reset: () => (socket.connecting || socket.destroyed ? socket.destroy() : socket.resetAndDestroy()),
    close: () => socket.destroy(),
  };
}

function overHttp2(port, headers) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
  const session = http2.connect(`http://127.0.0.1:${port}`, { createConnection: () => socket });
  const stream = session.on('error', ignore).request({ ':method': 'PUT', ...headers });
  const closed = new Promise((resolve) => stream.once('close', resolve));
  stream.on('error', ignore).resume();
  /** Node's own client would end the body before it cancels, so the RST_STREAM frame is written by hand. */
  const sendReset = (code) => socket.write(Buffer.from([0, 0, 4, 3, 0, 0, 0, 0, 1, 0, 0, 0, code]));
  return {
    closed,
    write: (bytes) => Promise.race([closed, new Promise((resolve) => stream.write(bytes, resolve))]),
    end: () => stream.end(),
    cancel: () => sendReset(http2.constants.NGHTTP2_NO_ERROR),
    reset: () => sendReset(http2.constants.NGHTTP2_CANCEL),
    close: () => socket.destroy(),
  };
}

/** Each sends the headers at once. `cancel`, `reset` and `close` are three ways to leave without ending the body. */
export const UPLOADERS = { 'HTTP/1.1': overHttp1, 'HTTP/2': overHttp2 };
