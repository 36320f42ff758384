import type { DefaultContext, DefaultState, Middleware, ParameterizedContext } from 'koa';
import { aFunction, aString, checkOptions, listOf, required, type Rules } from '../check-options.js';
import { DownloadError, FileNotFoundError } from '../errors.js';
import { isDownloadFile, type DownloadFile } from '../files/download-file.js';
import { DownloadResponse } from '../response/download-response.js';
import { OPTION_RULES, type DownloadOptions } from '../response/options.js';
import { aStorage, type Storage } from '../storage/storage.js';
import { downloadView, type Awaitable } from './download-view.js';
import { routeParam } from './route-param.js';

/** The fields of a record that can hold a storage key or a file wrapper. */
export type FileField<Row> = string &
  {
    [Name in keyof Row]-?: unknown extends Row[Name]
      ? Name
      : [Extract<Row[Name], string | DownloadFile>] extends [never]
        ? never
        : Name;
  }[keyof Row];

/** For {@link objectView}. The options of a response hold for every record. */
export interface ObjectViewOptions<
  Row,
  State = DefaultState,
  Custom = DefaultContext,
> extends DownloadOptions {
  /** Finds the record. Nothing is 404. */
  load: (ctx: ParameterizedContext<State, Custom>) => Awaitable<Row | null | undefined | false>;
  /** Whether this request may have the record's files. If not, it is 403. Default: every request may. */
  authorize?: ((ctx: ParameterizedContext<State, Custom>, record: Row) => Awaitable<boolean>) | undefined;
  /** Where the keys lead. Not needed if the field holds a wrapper. */
  storage?: Pick<Storage, 'file'> | undefined;
  /**
   * The field that holds the key or the wrapper; an empty one is 404. With a list, the route's `:field` chooses
   * among those, and any other is 404. Default: `'file'`.
   */
  fileField?: FileField<Row> | readonly FileField<Row>[] | undefined;
  /** The options for one record's download, such as its name and its hash. Default: none. */
  options?: ((record: Row, field: FileField<Row>) => Awaitable<DownloadOptions | undefined>) | undefined;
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

/** A route that sends the file of a record, such as a database row. */
export function objectView<Row extends object, State = DefaultState, Custom = DefaultContext>(
  settings: ObjectViewOptions<Row, State, Custom>,
): Middleware<State, Custom> {
  checkOptions('objectView', settings, RULES);
  const { load, authorize, storage, fileField = 'file' as FileField<Row>, options, ...rest } = settings;

  return downloadView<State, Custom>(async (ctx) => {
    const chosen = typeof fileField === 'string' ? fileField : routeParam('objectView', ctx, 'field');
    const field = typeof fileField === 'string' ? fileField : fileField.find((name) => name === chosen);
    const record = field !== undefined && (await load(ctx));
    if (!record) return undefined;
    if (authorize && !(await authorize(ctx, record))) {
      throw new DownloadError('Forbidden', { code: 'FORBIDDEN', status: 403 });
    }
    return new DownloadResponse(fileOf(record[field], field, storage), await options?.(record, field));
  }, rest);
}

function fileOf(value: unknown, field: string, storage: Pick<Storage, 'file'> | undefined): DownloadFile {
  if (value === undefined || value === null || value === '') throw new FileNotFoundError();
  if (isDownloadFile(value)) return value;
  if (typeof value !== 'string') {
    throw new TypeError(
      `objectView: the field "${field}" must hold a storage key or a file wrapper, not ${typeof value}`,
    );
  }
  if (!storage) throw new TypeError(`objectView: the field "${field}" holds a key, so "storage" is required`);
  return storage.file(value);
}
