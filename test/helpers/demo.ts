import { clientOf, request } from './client.js';
import { folder } from './files.js';
import { freePort, launch } from './programs.js';

/** Starts the demo as its npm script does. `script` is `server` or `nginx`. */
export async function startDemo(t, script, data, more = {}) {
  data ??= await folder(t);
  const port = await freePort();
  const env = { ...process.env, HOST: '127.0.0.1', PORT: String(port), DATA_DIR: data, ...more };
  const stop = await launch([process.execPath, '--import=tsx', `demo/${script}.ts`], { port, env });
  t.teardown(stop);
  const site = clientOf(`http://127.0.0.1:${port}`);

  async function signIn(account) {
    const { headers } = await site.post(`/session?account=${account}`);
    const cookie = headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
    const get = (path, more) => site.get(path, { cookie, ...more });
    const upload = (name, body, more) =>
      request(`${site.url}/api/documents?name=${encodeURIComponent(name)}`, {
        method: 'POST',
        headers: { cookie, connection: 'keep-alive', ...more },
        body,
      });
    const remove = (id) =>
      request(`${site.url}/api/documents/${id}`, { method: 'DELETE', headers: { cookie } });
    return { cookie, get, upload, remove, list: async () => JSON.parse((await get('/api/documents')).text) };
  }
  return { ...site, data, stop, signIn };
}
