export default {
  logger: { consoleLevel: 'ERROR', coreLogger: { consoleLevel: 'ERROR' } },
  // Egg passes this to the middleware's factory, so the app would not start if that were `downloads` itself.
  downloads: { enable: true },
};
