// What a URL and an origin's response say about the name of a file, and what that name may say about its type.
import { isUtf8 } from 'node:buffer';
import { filenameOf } from '../../http/content-disposition.js';
import { MEDIA_TYPE, typeOfName, UNKNOWN_TYPE } from '../../http/content-type.js';
import { decodeFilename } from '../../http/encoded-filename.js';
import { safeName } from '../../http/file-name.js';
import { canRunScript } from '../../http/sandbox.js';
import { decodeSegment } from '../../http/url.js';

/** It needs a letter, so that the end of a version number such as `v1.2` does not count. */
const EXTENSION = /\.(?=\d*[a-z])[a-z\d]{1,12}$/i;
/** A URL that ends in one of these names the program that sends the file, and not the file. */
const SCRIPT_EXTENSION =
  /\.(?:php\d?|phtml|aspx?|as[hm]x|axd|dll|jspx?|jsf|do|action|cf[cm]|f?cgi|pl|py|rb)$/i;

export function lastSegmentOf({ pathname }: URL): string {
  return decodeSegment(pathname.slice(pathname.lastIndexOf('/') + 1));
}

/** Whether a URL ends in the name of a file, as opposed to an id or a script. */
export function namesFile(url: URL): boolean {
  const segment = lastSegmentOf(url);
  return EXTENSION.test(segment) && !SCRIPT_EXTENSION.test(segment);
}

/** The name in a response's Content-Disposition, or else in the URL that any redirects led to. */
export function suggestedName(disposition: string | undefined, location: URL): string | undefined {
  const fromUrl = namesFile(location) ? lastSegmentOf(location) : undefined;
  const name = nameInHeader(disposition ?? '') ?? fromUrl;
  return name === undefined ? undefined : safeName(name);
}

function nameInHeader(disposition: string): string | undefined {
  // Node reads header bytes as Latin-1, and many origins send UTF-8.
  const bytes = Buffer.from(disposition, 'latin1');
  const path = filenameOf(bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1'), decodeFilename) || '';
  const name = path.split(/[/\\]/).at(-1) ?? '';
  return ['', '.', '..'].includes(name) ? undefined : name;
}

/** A file without a valid type gets that of its name. A name that an uploader chose must not turn it into a page. */
export function harmlessType(type: string | undefined, suggested: string | undefined): string | undefined {
  if (suggested === undefined || MEDIA_TYPE.test(type ?? '')) return type;
  return canRunScript(typeOfName(suggested) ?? '') ? UNKNOWN_TYPE : type;
}
