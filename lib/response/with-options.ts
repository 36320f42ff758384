// A view adds its options to the response that it returns. That response may be shared between requests and views,
// so the original must stay as it is.
import { DownloadResponse, type DownloadOptions } from './download-response.js';
import { mergeOptions, NO_OPTIONS } from './resolve-options.js';

/** A response of the same class, with `viewOptions` beneath its own. */
export function withOptions(original: DownloadResponse, viewOptions: DownloadOptions): DownloadResponse {
  if (viewOptions === NO_OPTIONS) return original;
  const options = mergeOptions(viewOptions, original.options);
  const prototype = Object.getPrototypeOf(original) as object;
  const copy = Object.assign(Object.create(prototype) as DownloadResponse, original, { options });
  return prototype === DownloadResponse.prototype ? copy : backedBy(original, copy);
}

/** A subclass may have `#private` fields, which no copy has. So its methods and accessors run on the original. */
function backedBy(original: DownloadResponse, copy: DownloadResponse): DownloadResponse {
  function withViewOptions<Result>(act: () => Result): Result {
    const own = original.options;
    Reflect.set(original, 'options', copy.options);
    try {
      return act();
    } finally {
      Reflect.set(original, 'options', own);
    }
  }

  return new Proxy(copy, {
    get(_copy, name): unknown {
      if (name === 'options') return copy.options;
      const member = withViewOptions((): unknown => Reflect.get(original, name));
      const isMethod =
        typeof member === 'function' && name !== 'constructor' && !Object.hasOwn(original, name);
      if (!isMethod) return member;
      return (...args: unknown[]) => withViewOptions((): unknown => Reflect.apply(member, original, args));
    },
    set: (_copy, name, value) => Reflect.set(name === 'options' ? copy : original, name, value),
  });
}
