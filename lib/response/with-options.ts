// A view adds its options to the response that it returns. That response may be shared between requests and views,
// so the original must stay as it is.
import { DownloadResponse, type DownloadOptions } from './download-response.js';
import { mergeOptions, NO_OPTIONS } from './resolve-options.js';

type Member = (...args: unknown[]) => unknown;

/** A response of the same class, with `viewOptions` beneath its own. */
export function withOptions(original: DownloadResponse, viewOptions: DownloadOptions): DownloadResponse {
  if (viewOptions === NO_OPTIONS) return original;
  return copyOf(original, mergeOptions(viewOptions, original.options));
}

export function copyOf(original: DownloadResponse, options = original.options): DownloadResponse {
  const prototype = Object.getPrototypeOf(original) as object;
  const copy = Object.assign(Object.create(prototype) as DownloadResponse, original, { options });
  lendPrivateMembers(original, copy, prototype);
  return copy;
}

/** No copy has a subclass's `#private` fields. So the methods and accessors that use one run on the original. */
function lendPrivateMembers(original: DownloadResponse, copy: DownloadResponse, prototype: object): void {
  if (prototype === DownloadResponse.prototype) return;
  // Base classes come first, so that a subclass's own members replace theirs.
  lendPrivateMembers(original, copy, Object.getPrototypeOf(prototype) as object);
  for (const name of Reflect.ownKeys(prototype)) {
    if (name === 'constructor' || Object.hasOwn(original, name)) continue;
    const descriptor: Record<string, unknown> = { ...Object.getOwnPropertyDescriptor(prototype, name) };
    for (const [part, member] of Object.entries(descriptor)) {
      if (usesPrivateField(member)) descriptor[part] = onOriginal(member, original, copy);
    }
    Object.defineProperty(copy, name, { ...descriptor, configurable: true });
  }
}

// JavaScript has no way to ask for private fields. Compilers for older targets turn them into calls of helpers.
function usesPrivateField(member: unknown): member is Member {
  return typeof member === 'function' && /\.#|_classPrivate|__private/.test(member.toString());
}

/** The member sees the view's options until it returns or awaits. */
function onOriginal(member: Member, original: DownloadResponse, copy: DownloadResponse): Member {
  return (...args) => {
    const own = original.options;
    Reflect.set(original, 'options', copy.options);
    try {
      const result = member.apply(original, args);
      return result === original ? copy : result;
    } finally {
      Reflect.set(original, 'options', own);
    }
  };
}
