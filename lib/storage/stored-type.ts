// Chooses the media type that is stored with a file.
import { checkOptions } from '../check-options.js';
import { isFileSource } from '../files/file-source.js';
import { essence, informativeType, MEDIA_TYPE, typeOfName } from '../http/content-type.js';
import { canRunScript } from '../http/sandbox.js';
import { isBlob } from '../streams/from-content.js';
import type { OpenContent } from './read-content.js';
import { SAVE_RULES, type SaveOptions } from './storage.js';

/** What says something about the type of some content. */
export type TypedContent = Pick<OpenContent, 'given' | 'declaredType'>;

/** The type to store, if the key's extension is not to decide. It throws if an option is wrong. */
export function typeToStore(key: string, content: TypedContent, options: SaveOptions): string | undefined {
  const { contentType } = checkOptions<SaveOptions>('save', options, SAVE_RULES);
  if (typeof contentType === 'string') return contentType;
  const ownType = ownTypeOf(content, key);
  if (ownType === undefined || !MEDIA_TYPE.test(ownType)) return undefined;
  // The content's own type may come from a client or an origin. It must not turn "avatar.png" into a web page.
  const isHarmless = !canRunScript(ownType) || essence(ownType) === typeOfName(key);
  return isHarmless ? ownType : undefined;
}

/** A source's declared type counts for more than the key's extension. Its name, and a Blob's type, count for less. */
function ownTypeOf({ given, declaredType }: TypedContent, key: string): string | undefined {
  const declared = informativeType(declaredType, key);
  if (declared !== undefined || typeOfName(key)) return declared;
  if (isFileSource(given)) return typeOfName(given.name);
  return isBlob(given) ? given.type : undefined;
}
