// AVA does not look for a dotted config file by itself.
export { default } from './.ava.config.js';
