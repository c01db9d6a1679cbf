import { inspect } from 'node:util';

const MAX_NAME_LENGTH = 255;

export function refuse(what: string, value: unknown, expected: string): never {
  const shown = inspect(value, { depth: 1, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
  throw new TypeError(`${what} is ${shown}, but must be ${expected}.`);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkName(value: unknown, what: string): void {
  const fits = (text: string): boolean => text.length <= MAX_NAME_LENGTH || [...text].length <= MAX_NAME_LENGTH;
  if (typeof value !== 'string' || value === '' || !fits(value)) {
    refuse(what, value, `text of 1 to ${MAX_NAME_LENGTH} characters`);
  }
}

export function checkFunction(value: unknown, what: string): void {
  if (typeof value !== 'function') refuse(what, value, 'a function');
}

/** Undefined passes, here and in `checkChoice`. */
export function checkCount(value: number | undefined, what: string, least: number): void {
  if (value === undefined || value === Infinity) return;
  if (!Number.isInteger(value) || value < least) refuse(what, value, `a whole number of ${least} or more`);
}

export function checkChoice(value: string | undefined, what: string, choices: readonly string[]): void {
  if (value !== undefined && !choices.includes(value)) refuse(what, value, `one of ${choices.join(', ')}`);
}

export function checkOptions(options: unknown, what: string, known: readonly string[]): void {
  if (!isObject(options)) refuse(what, options, 'an object');
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new TypeError(`${what} has no option "${unknown}". The options are ${known.join(', ')}.`);
  }
}

/** Every operation takes an optional name before its other arguments. */
export function splitName<Rest extends unknown[]>(args: unknown[]): [string | undefined, ...Rest] {
  const named = typeof args[0] === 'string' || args[0] === undefined;
  if (args[0] && named) checkName(args[0], "An operation's name");
  return (named ? args : [undefined, ...args]) as [string | undefined, ...Rest];
}
