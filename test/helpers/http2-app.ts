// Serves the folder in its argument over HTTP/2, as a process of its own, and sends its port to its parent.
import http2 from 'node:http2';
import Koa from 'koa';
import { downloadView, LocalFile } from '../../lib/index.js';
import { certificate } from './hosts.js';

const app = new Koa().use(
  downloadView(({ path }) => new LocalFile(path.slice(1), { root: process.argv[2] })),
);
const server = http2.createSecureServer(certificate(), app.callback());
server.listen(0, '127.0.0.1', () => process.send({ port: server.address().port, ca: certificate().cert }));
process.on('disconnect', () => process.exit());
