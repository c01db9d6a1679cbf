import { durationAmbiguity, parseDuration, parseSize, sizeAmbiguity } from './quantity.js';
import type { Setting } from './setting.js';

interface Described<Default = string> {
  description: string;
  /** Without a default, the setting is `undefined` unless it is set. */
  default?: Default;
  secret?: boolean;
  placeholder?: string;
}

interface Bounded<Bound> {
  min?: Bound;
  max?: Bound;
}

type Defined<Options, T> = Setting<Options extends { default: unknown } ? T : T | undefined>;

interface Kind<T> {
  placeholder: string | undefined;
  expected: string;
  parse(text: string): unknown;
  accepts(value: unknown): value is T;
  ambiguity?(text: string): string | undefined;
}

/** A setting of a kind that is not below. */
export function custom<T, Options extends Described<unknown>>(kind: Kind<T>, options: Options): Defined<Options, T> {
  return {
    ...kind,
    description: options.description,
    placeholder: options.placeholder ?? kind.placeholder,
    defaultText: options.default === undefined ? undefined : String(options.default),
    secret: options.secret ?? false,
  };
}

function numeric(
  placeholder: string,
  noun: string,
  parse: (text: string) => number,
  { min, max }: Bounded<string | number>,
): Kind<number> {
  const lowest = min === undefined ? 0 : parse(String(min));
  const highest = max === undefined ? Infinity : parse(String(max));
  const range = max !== undefined ? ` from ${min ?? 0} to ${max}` : min ? ` of at least ${min}` : '';
  return {
    placeholder,
    expected: noun.replace('{range}', range),
    parse,
    accepts: (value): value is number =>
      typeof value === 'number' && Number.isSafeInteger(value) && value >= lowest && value <= highest,
  };
}

/** The key ends in `Ms`. The default and bounds are text, such as "10s". */
export function duration<Options extends Described & Bounded<string>>(options: Options): Defined<Options, number> {
  const kind = numeric('duration', 'a duration{range} with a unit (ms, s, m, h or d)', parseDuration, options);
  return custom({ ...kind, ambiguity: durationAmbiguity }, options);
}

/** The key ends in `Bytes`. The default and bounds are text, such as "8MiB". */
export function size<Options extends Described & Bounded<string>>(options: Options): Defined<Options, number> {
  const kind = numeric('size', 'a size{range} in bytes, KiB, MiB or GiB', parseSize, options);
  return custom({ ...kind, ambiguity: sizeAmbiguity }, options);
}

export function integer<Options extends Described<number> & Bounded<number>>(
  options: Options,
): Defined<Options, number> {
  const parse = (text: string): number => (/^\s*\d+\s*$/.test(text) ? Number(text) : NaN);
  return custom(numeric('number', 'a whole number{range}', parse, options), options);
}

/** 0 asks the system for a free port. */
export function port<Options extends Described<number>>(options: Options): Defined<Options, number> {
  return integer<Options>({ placeholder: 'port', max: 65_535, ...options });
}

interface Checked {
  /** With `expected`, which says the same in words. */
  valid?: (text: string) => boolean;
  expected?: string;
}

export function text<Options extends Described & Checked>(options: Options): Defined<Options, string> {
  const kind: Kind<string> = {
    placeholder: 'text',
    expected: options.expected ?? 'text that is not empty',
    parse: (given) => given.trim(),
    accepts: (value): value is string => typeof value === 'string' && value !== '' && (options.valid?.(value) ?? true),
  };
  return custom(kind, options);
}

/** An http or https address. */
export function httpUrl<Options extends Described>(options: Options): Defined<Options, string> {
  const valid = (given: string): boolean => /^https?:\/\//i.test(given) && URL.canParse(given);
  return text<Options>({ placeholder: 'url', expected: 'an http:// or https:// URL', valid, ...options });
}

/** Separated by commas, and empty by default. `valid` and `expected` speak of one item. */
export function list(options: Described & Checked): Setting<string[]> {
  const kind: Kind<string[]> = {
    placeholder: 'list',
    expected: `a list separated by commas${options.expected ? `, each item ${options.expected}` : ''}`,
    parse: (given) => given.split(',').flatMap((item) => item.trim() || []),
    accepts: (value): value is string[] =>
      Array.isArray(value) && value.every((item) => typeof item === 'string' && (options.valid?.(item) ?? true)),
  };
  return custom(kind, { ...options, default: options.default ?? '' });
}

export function choice<const Value extends string>(
  values: readonly Value[],
  options: Described<NoInfer<Value>> & { default: NoInfer<Value> },
): Setting<Value> {
  const kind: Kind<Value> = {
    placeholder: values.join('|'),
    expected: `one of ${values.join(', ')}`,
    parse: (given) => values.find((value) => value.toLowerCase() === given.trim().toLowerCase()),
    accepts: (given): given is Value => values.some((value) => value === given),
  };
  return custom(kind, options);
}

/** A flag with no value. One that is on by default is turned off by `--no-<name>`. */
export function toggle(options: Described<boolean>): Setting<boolean> {
  const kind: Kind<boolean> = {
    placeholder: undefined,
    expected: 'true or false',
    parse: (given) =>
      /^(true|1|yes|on)$/i.test(given.trim()) ? true : /^(false|0|no|off)$/i.test(given.trim()) ? false : undefined,
    accepts: (value): value is boolean => typeof value === 'boolean',
  };
  return custom(kind, { ...options, default: options.default ?? false });
}
