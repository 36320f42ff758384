// npm start
import { createVault } from './app.js';
import { REQUEST_TIMEOUT_MS } from './upload.js';

const { HOST = '127.0.0.1', PORT = '8000', MEDIA_URL } = process.env;

const app = await createVault(MEDIA_URL);
const server = app.listen(Number(PORT), HOST, () => console.log(`The vault is at http://${HOST}:${PORT}/`));
server.requestTimeout = REQUEST_TIMEOUT_MS;
