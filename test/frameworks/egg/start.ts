import { start as startEgg } from 'egg';

// Egg's cluster listens on every interface to reach its agent. In a single process, it opens no port.
export async function start() {
  const app = await startEgg({ baseDir: __dirname, ignoreWarning: true });
  return app.callback();
}
