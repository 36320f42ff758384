import type { DefaultContext, DefaultState, ParameterizedContext } from 'koa';
import { aFunction, aString, checkOptions, listOf, required, type Rules } from '../check-options.js';
import { DownloadError, FileNotFoundError } from '../errors.js';
import { isFileSource, type FileSource } from '../files/file-source.js';
import type { Loose } from '../files/file-info.js';
import type { Context, PortableMiddleware } from '../koa/context.js';
import { DownloadResponse, OPTION_RULES, type DownloadOptions } from '../response/download-response.js';
import { aStorage, type FileLookup, type Storage } from '../storage/storage.js';
import { downloadView, type Awaitable } from './download-view.js';
import { routeParam } from './route-param.js';

/** The fields of a record that can hold a storage key or a file source. */
export type FileField<Row> = string &
  {
    [Name in keyof Row]-?: unknown extends Row[Name]
      ? Name
      : [Extract<Row[Name], string | FileSource>] extends [never]
        ? never
        : Name;
  }[keyof Row];

interface RecordAccess<Row, State, Custom> {
  /** Finds the record. If it returns nothing, the response is 404. */
  load: (ctx: ParameterizedContext<State, Custom>) => Awaitable<Row | null | undefined | false>;
  /**
   * Whether this request may download the record's files. If not, the response is 403.
   * Without it, anyone who reaches the route can download every record.
   */
  authorize?: ((ctx: ParameterizedContext<State, Custom>, record: Row) => Awaitable<boolean>) | undefined;
  /**
   * The field that holds the storage key or the file source. If it is empty, the response is 404. With a list, the
   * route parameter `:field` chooses one of them, and any other name is 404. Default: `'file'`.
   */
  fileField?: FileField<Row> | readonly FileField<Row>[] | undefined;
}

/** Options for {@link objectView}. Response options apply to every record. */
export interface ObjectViewOptions<Row, State = DefaultState, Custom = DefaultContext>
  extends RecordAccess<Row, State, Custom>, DownloadOptions {
  /** The storage that the keys belong to. It is not needed if the field holds a file source. */
  storage?: Pick<Storage, 'file'> | undefined;
  /** Returns the options for one record's download, such as its name and its hash. Default: none. */
  options?: ((record: Row, field: FileField<Row>) => Awaitable<DownloadOptions | undefined>) | undefined;
}

/** {@link ObjectViewOptions}, with metadata as a database returns it. */
interface LooseObjectViewOptions<Row, State, Custom>
  extends RecordAccess<Row, State, Custom>, Loose<DownloadOptions> {
  /** The storage that the keys belong to. It is not needed if the field holds a file source. */
  storage?: FileLookup | undefined;
  /** Returns the options for one record's download, such as its name and its hash. Default: none. */
  options?:
    ((record: Row, field: FileField<Row>) => Awaitable<Loose<DownloadOptions> | undefined>) | undefined;
}

const RULES: Rules<ObjectViewOptions<unknown>> = {
  load: required(aFunction),
  authorize: aFunction,
  storage: aStorage,
  fileField: {
    expected: "a field's name, or a list of them",
    test: (value) => aString.test(value) || listOf(aString, '', 1).test(value),
  },
  options: aFunction,
  ...OPTION_RULES,
};

/**
 * A route that sends the file of a record, such as a database row.
 * Without `authorize`, anyone who reaches the route can download every record.
 *
 * @example
 * ```ts
 * router.get('/invoices/:id', requireLogin, objectView({
 *   load: (ctx) => invoices.find(ctx.params.id),
 *   authorize: (ctx, invoice) => invoice.owner === ctx.state.user,
 *   storage,
 *   fileField: 'key',
 * }));
 * ```
 */
export function objectView<Row extends object, State = DefaultState, Custom = DefaultContext>(
  settings: LooseObjectViewOptions<Row, State, Custom>,
): PortableMiddleware<State, Custom> {
  checkOptions('objectView', settings, RULES);
  const { load, authorize, storage, fileField = 'file' as FileField<Row>, options, ...rest } = settings;

  return downloadView<State, Custom>(async (ctx) => {
    const field = chooseField(fileField, ctx);
    if (field === undefined) return undefined;
    const record = await load(ctx);
    if (!record) return undefined;
    if (authorize && !(await authorize(ctx, record))) {
      throw new DownloadError('Forbidden', { code: 'FORBIDDEN', status: 403 });
    }
    return new DownloadResponse(fileOf(record[field], field, storage), await options?.(record, field));
  }, rest);
}

/** With a list of fields, the route parameter `:field` must name one of them. */
function chooseField<Field extends string>(
  allowed: Field | readonly Field[],
  ctx: Context,
): Field | undefined {
  if (typeof allowed === 'string') return allowed;
  const chosen = routeParam('objectView', ctx, 'field');
  return allowed.find((name) => name === chosen);
}

function fileOf(value: unknown, field: string, storage: FileLookup | undefined): FileSource {
  if (value === undefined || value === null || value === '') throw new FileNotFoundError();
  if (isFileSource(value)) return value;
  if (typeof value !== 'string') {
    throw new TypeError(
      `objectView: the field "${field}" must hold a storage key or a file source, not ${typeof value}`,
    );
  }
  if (!storage) throw new TypeError(`objectView: the field "${field}" holds a key, so "storage" is required`);
  return storage.file(value);
}
