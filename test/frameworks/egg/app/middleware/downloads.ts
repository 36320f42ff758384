import { downloads } from 'koa-downloadview';

export default () => downloads();
