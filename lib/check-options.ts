import { inspect } from 'node:util';

/** What one option accepts. */
export interface Rule {
  /** Completes "must be ...". */
  readonly expected: string;
  readonly test: (value: unknown) => boolean;
  readonly required?: boolean;
  /** Keeps the value out of the error message. */
  readonly secret?: boolean;
}

/** A rule for each option, so that a new option cannot go unchecked. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

/** Throws a TypeError that names the first unknown, wrong or missing option. */
export function checkOptions(owner: string, given: unknown, rules: Readonly<Record<string, Rule>>): void {
  if (!isRecord(given)) throw new TypeError(`${owner}: the options must be an object, not ${kindOf(given)}`);
  for (const name in given) {
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) {
      throw new TypeError(
        `${owner}: unknown option "${name}"; the options are ${Object.keys(rules).join(', ')}`,
      );
    }
    if (given[name] !== undefined) checkValue(owner, name, given[name], rule);
  }
  for (const name in rules) {
    const rule = rules[name];
    if (rule?.required && given[name] === undefined) throw missingOption(owner, name, rule);
  }
}

/** Throws a TypeError unless one option or argument keeps its rule. */
export function checkValue(owner: string, name: string, value: unknown, rule: Rule): void {
  if (rule.test(value)) return;
  const got = rule.secret
    ? ''
    : `, not ${inspect(value, { depth: 1, breakLength: Infinity, maxStringLength: 80 })}`;
  throw new TypeError(`${owner}: "${name}" must be ${rule.expected}${got}`);
}

export function missingOption(owner: string, name: string, rule: Rule): TypeError {
  return new TypeError(`${owner}: "${name}" is required and must be ${rule.expected}`);
}

function kindOf(value: unknown): string {
  return value === null ? 'null' : Array.isArray(value) ? 'an array' : typeof value;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isTextOrBytes(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array;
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

export const whole = (unit: string, least: number, most = Number.MAX_SAFE_INTEGER): Rule => ({
  expected: `a whole number of ${unit}, ${most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`}`,
  test: (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
});

export const aBoolean: Rule = { expected: 'true or false', test: (value) => typeof value === 'boolean' };
export const aString: Rule = { expected: 'a string', test: (value) => typeof value === 'string' };
export const aFunction: Rule = { expected: 'a function', test: (value) => typeof value === 'function' };
export const aFolder: Rule = matching(/^[^\0]+$/, "a folder's path");
// Node fires a longer timer at once.
export const aTimeout: Rule = whole('milliseconds', 1, 2 ** 31 - 1);
export const aDate: Rule = {
  expected: 'a valid Date',
  test: (value) => value instanceof Date && !Number.isNaN(value.getTime()),
};
