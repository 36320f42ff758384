// What an app may list as an entry, and the checks that turn each form into one shape.
import { checkValue, isRecord, whole, type Rule } from '../../check-options.js';
import { DownloadError } from '../../errors.js';
import { isFileSource, type DownloadFile, type FileSource } from '../file-source.js';
import { FILE_INFO_RULES, nullable, type Loose } from '../file-info.js';

/** A file in an archive: a source under its own name, or under another, in which slashes make folders. */
export type ZipEntry = DownloadFile | { readonly file: DownloadFile; readonly name?: string | undefined };

/** What an archive records about one entry. */
export interface ZipEntryOptions {
  /** The path in the archive. Default: the file's name. */
  name?: string | null | undefined;
  /** Default: the file's own date, or else the newest date among the entries. */
  lastModified?: Date | undefined;
  /** Unix permissions. Default: `0o755` for a folder or an executable local file, and otherwise `0o644`. */
  mode?: number | null | undefined;
  /** The CRC-32 of the content, so that a resume need not read the file. A wrong one fails the download. */
  crc32?: number | undefined;
}

/** All that an archive accepts as an entry: a source, a source with options, or a folder such as `{ name: 'a/' }`. */
export type ZipInput =
  | FileSource
  | ({ readonly file: FileSource } & Loose<ZipEntryOptions>)
  | ({ readonly name: string } & Loose<Omit<ZipEntryOptions, 'crc32'>>);

/** An entry that has been checked. A folder has no file. */
export interface Listed {
  readonly file?: FileSource | undefined;
  readonly name: string;
  /** Whether the name is only the file's default. */
  readonly isDefaultName: boolean;
  readonly lastModified?: Date | undefined;
  readonly mode?: number | undefined;
  readonly crc32?: number | undefined;
}

const ENTRY: Rule = {
  expected: "a file source, { file, name }, or a folder such as { name: 'photos/' }",
  test(value) {
    if (!isRecord(value)) return false;
    const name = value.name ?? '';
    if (typeof name !== 'string') return false;
    const isFolder = value.file === undefined && /[/\\]$/.test(name);
    return isFolder || isFileSource(value.file);
  },
};

const MODE = nullable({ ...whole('', 0, 0o177777), expected: 'Unix permissions such as 0o755' });

/** `label` names the entry in an error. It is a function, because building it for every entry would be slow. */
export function toListed(entry: unknown, label: () => string): Listed {
  if (isFileSource(entry)) return { file: entry, name: entry.name, isDefaultName: true };
  if (!ENTRY.test(entry)) checkValue('ZipFile', label(), entry, ENTRY);
  const fields = entry as Record<keyof Listed, unknown> & { file?: FileSource; name?: string | null };
  const field = (name: keyof Listed, rule: Rule): unknown =>
    fields[name] === undefined ? undefined : checkValue('ZipFile', `${label()}.${name}`, fields[name], rule);
  return {
    file: fields.file,
    name: fields.name ?? fields.file?.name ?? '',
    isDefaultName: typeof fields.name !== 'string',
    lastModified: field('lastModified', FILE_INFO_RULES.lastModified) as Date | undefined,
    mode: field('mode', MODE) as number | undefined,
    crc32: field('crc32', FILE_INFO_RULES.crc32) as number | undefined,
  };
}

/** The source in an entry that has not been checked yet, if it has one. */
export function fileIn(entry: unknown): FileSource | undefined {
  if (isFileSource(entry)) return entry;
  return isRecord(entry) && isFileSource(entry.file) ? entry.file : undefined;
}

/** Adds an entry to a list, unless the list is full. */
export function addEntry(list: Listed[], entry: unknown, maxEntries: number): Listed {
  if (list.length === maxEntries) throw tooManyEntries(maxEntries);
  const listed = toListed(entry, () => `entries[${list.length}]`);
  list.push(listed);
  return listed;
}

export function tooManyEntries(maxEntries: number): DownloadError {
  const message = `ZipFile: there are more than ${maxEntries} entries; raise "maxEntries" to allow that`;
  return new DownloadError(message, { code: 'TOO_MANY_ENTRIES' });
}
