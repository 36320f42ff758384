// After a redirect, a file's relative URLs point into the bucket, where they have no signature.
import { essence, typeOfName } from './content-type.js';
import { canRunScript } from './sandbox.js';

const MANIFEST_OR_STYLESHEET =
  /^(?:(?:application|audio)\/(?:vnd\.apple\.|x-)?mpegurl|application\/dash\+xml|text\/css)$/;
const SCRIPT = /^(?:text|application)\/(?:x-)?(?:java|ecma)script$/;

/** Whether it is an HLS or DASH manifest, or CSS. Stores often have a wrong type for these, so its names count too. */
export function isManifestOrStylesheet(type: string, names: readonly string[]): boolean {
  return typesOf(type, names).some((one) => MANIFEST_OR_STYLESHEET.test(one));
}

/** Whether it is HTML, SVG or a script. */
export function isPageOrScript(type: string, names: readonly string[]): boolean {
  return typesOf(type, names).some((one) => canRunScript(one) || SCRIPT.test(one));
}

function typesOf(type: string, names: readonly string[]): string[] {
  return [essence(type), ...names.map((name) => typeOfName(name) ?? '')];
}
