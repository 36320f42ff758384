import { app } from './app.js';

export async function start() {
  return app.callback();
}
