import { inspect, types } from 'node:util';

/** What one option accepts. */
export interface Rule {
  /** Completes the sentence "must be ...". */
  readonly expected: string;
  readonly test: (value: unknown) => boolean;
  /** Converts other spellings of a value before it is tested. Returning `undefined` means "not given". */
  readonly convert?: (value: unknown) => unknown;
  readonly required?: boolean;
  /** Keeps the value out of the error message. */
  readonly secret?: boolean;
}

/** A rule for each option, so that a new option cannot go unchecked. */
export type Rules<Options> = { readonly [Name in keyof Options & string]-?: Rule };

/**
 * Throws a TypeError that names the first unknown, wrong or missing option. Otherwise it returns the options,
 * as a copy if any value had to be converted.
 */
export function checkOptions<Options>(owner: string, given: unknown, rules: Rules<Options>): Options {
  if (!isRecord(given)) throw new TypeError(`${owner}: the options must be an object, not ${kindOf(given)}`);
  const byName: Readonly<Record<string, Rule>> = rules;
  let options = given;
  for (const name in given) {
    const rule = Object.hasOwn(byName, name) ? byName[name] : undefined;
    if (!rule) {
      throw new TypeError(
        `${owner}: unknown option "${name}"; the options are ${Object.keys(rules).join(', ')}`,
      );
    }
    const value = given[name] === undefined ? undefined : checkValue(owner, name, given[name], rule);
    if (value !== given[name]) options = { ...options, [name]: value };
  }
  for (const name in byName) {
    const rule = byName[name];
    if (rule?.required && given[name] === undefined) throw missingOption(owner, name, rule);
  }
  return options as Options;
}

/** Throws a TypeError unless one option or argument follows its rule. Returns the converted value. */
export function checkValue(owner: string, name: string, given: unknown, rule: Rule): unknown {
  const value = rule.convert ? rule.convert(given) : given;
  const meansNotGiven = rule.convert !== undefined && value === undefined;
  if (meansNotGiven || rule.test(value)) return value;

  const problem = `${owner}: "${name}" must be ${rule.expected}`;
  if (rule.secret) throw new TypeError(problem);
  const shown = inspect(given, { depth: 1, breakLength: Infinity, maxStringLength: 80 });
  throw new TypeError(`${problem}, not ${shown}`);
}

export function missingOption(owner: string, name: string, rule: Rule): TypeError {
  return new TypeError(`${owner}: "${name}" is required and must be ${rule.expected}`);
}

function kindOf(value: unknown): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'an array' : typeof value;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isTextOrBytes(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || types.isUint8Array(value);
}

export const required = (rule: Rule): Rule => ({ ...rule, required: true });

export const orFalse = (rule: Rule): Rule => ({
  expected: `${rule.expected}, or false`,
  test: (value) => value === false || rule.test(value),
});

export const matching = (pattern: RegExp, expected: string): Rule => ({
  expected,
  test: (value) => typeof value === 'string' && pattern.test(value),
});

export const oneOf = (...values: readonly string[]): Rule => ({
  expected: `one of ${values.map((value) => `'${value}'`).join(', ')}`,
  test: (value) => typeof value === 'string' && values.includes(value),
});

export const listOf = (rule: Rule, expected: string, least = 0): Rule => ({
  expected,
  test: (value) => Array.isArray(value) && value.length >= least && value.every(rule.test),
});

export function whole(unit: string, least: number, most = Number.MAX_SAFE_INTEGER): Rule {
  const bounds = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
  return {
    expected: `a whole number of ${unit}, ${bounds}`,
    test: (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
  };
}

export const aBoolean: Rule = { expected: 'true or false', test: (value) => typeof value === 'boolean' };
export const aString: Rule = { expected: 'a string', test: (value) => typeof value === 'string' };
export const aFunction: Rule = { expected: 'a function', test: (value) => typeof value === 'function' };
export const aFolder: Rule = matching(/^[^\0]+$/, "a folder's path");
// This is the longest delay that timers support in any version of Node. A longer one would fire at once:
// https://github.com/nodejs/node/commit/7fd8f1371e
export const aTimeout: Rule = whole('milliseconds', 1, 2 ** 31 - 1);
