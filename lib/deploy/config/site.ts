/** The checked options from which each server's configuration is written. Paths and locations have no trailing slash. */
export interface Site {
  /** Empty if nginx only fetches remote files. */
  readonly mediaRoot: string;
  /** Empty if the server has no use for it. */
  readonly mediaUrl: string;
  readonly upstream: string;
  /** The path of the upstream, if that is a Unix socket. */
  readonly socket: string | undefined;
  readonly remote: RelaySettings | undefined;
  readonly standalone: { readonly listen: string; readonly runDir: string } | undefined;
}

/** How nginx fetches remote files. */
export interface RelaySettings {
  readonly origins: readonly URL[];
  readonly location: string;
  readonly resolver: string;
}

/** Lines of a config. A list inside a list is indented. */
export type Lines = readonly (string | Lines)[];

export function render(lines: Lines, indent = ''): string {
  return lines
    .map((line) => {
      if (typeof line !== 'string') return render(line, `${indent}  `);
      return line === '' ? '\n' : `${indent}${line}\n`;
    })
    .join('');
}

export function block(head: string, body: Lines): Lines {
  return [`${head} {`, body, '}'];
}

/** Returns a function that puts a path in double quotes, and throws if the path matches `unsafe`. */
export function quoting(server: string, unsafe: RegExp): (path: string) => string {
  return (path) => {
    const found = unsafe.exec(path);
    if (found) {
      throw new TypeError(
        `config: a path in ${server}'s config cannot hold ${found[0]} safely; rename ${path}, or give a symlink to it`,
      );
    }
    return `"${path.replace(/["\\]/g, '\\$&')}"`;
  };
}

export function splitAddress(address: string): { host: string; port: string } {
  const at = address.lastIndexOf(':');
  return { host: address.slice(0, at), port: address.slice(at + 1) };
}

/** A comment for servers that cannot fetch remote files. */
export function remoteNotice({ remote }: Site): Lines {
  return remote ? ['# Only nginx can fetch remote files. The app sends those, or redirects to them.'] : [];
}
