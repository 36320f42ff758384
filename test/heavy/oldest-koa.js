// Only a file in this folder can import the packages that are installed here.
export { default } from 'oldest-koa';
