import { xAccelRedirect } from 'koa-downloadview';
import { media } from '../../../files.js';

export default () => xAccelRedirect(media);
