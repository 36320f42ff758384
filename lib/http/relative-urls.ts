// After a redirect, a file's relative URLs point into the bucket, where they have no signature.
import { essence, typeOfName } from './content-type.js';
import { canRunScript } from './sandbox.js';

const MANIFEST_OR_STYLESHEET =
  /^(?:(?:application|audio)\/(?:vnd\.apple\.|x-)?mpegurl|application\/dash\+xml|text\/css)$/;
const SCRIPT = /^(?:text|application)\/(?:x-)?(?:java|ecma)script$/;

/** Whether it is an HLS or DASH manifest, or CSS. Stores often have a wrong type for these, so the name counts too. */
export function isManifestOrStylesheet(type: string, name: string): boolean {
  return typesOf(type, name).some((one) => MANIFEST_OR_STYLESHEET.test(one));
}

/** Whether it is HTML, SVG or a script. */
export function isPageOrScript(type: string, name: string): boolean {
  return typesOf(type, name).some((one) => canRunScript(one) || SCRIPT.test(one));
}

function typesOf(type: string, name: string): string[] {
  return [essence(type), typeOfName(name) ?? ''];
}
