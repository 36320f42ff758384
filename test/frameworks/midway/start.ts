import { initializeGlobalApplicationContext } from '@midwayjs/core';
import { Framework } from '@midwayjs/koa';
import { MainConfiguration } from './configuration.js';
import { FileController } from './controller.js';

// Without a port in its configuration, Midway does not listen.
export async function start() {
  const container = await initializeGlobalApplicationContext({
    appDir: __dirname,
    baseDir: __dirname,
    imports: [{ Configuration: MainConfiguration, FileController }],
    globalConfig: { keys: process.env.COOKIE_SECRET },
  });
  const framework = await container.getAsync(Framework);
  return framework.getApplication().callback();
}
