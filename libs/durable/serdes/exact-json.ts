// JSON that also holds dates, maps, sets, bigints and undefined. Each of those, and each array, is `[tag, ...contents]`.
import { types } from 'node:util';

/** Where a value holds something that would not come back as it was. `path` is empty for the value itself. */
export interface Misfit {
  path: string;
  kind: string;
}

const MAX_DEPTH = 200;
const MAX_VALUES_CHECKED = 10_000;

/** Goes by the length of the prototype chain, since a test framework may give each test its own `Object` and `Date`. */
function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : typeof value;
  let ancestors = 0;
  for (let link = Object.getPrototypeOf(value); link; link = Object.getPrototypeOf(link)) ancestors++;
  if (ancestors <= 1 && Object.getOwnPropertySymbols(value).length === 0) return 'object';
  if (ancestors === 2) {
    if (Array.isArray(value)) return 'array';
    if (types.isDate(value)) return 'Date';
    if (types.isMap(value)) return 'Map';
    if (types.isSet(value)) return 'Set';
  }
  return `instance of ${value.constructor?.name || 'a class'}`;
}

const below = (path: string, key: string): string => (path ? `${path}.${key}` : key);

export function encodeExactly(whole: unknown): { json: unknown } | Misfit {
  let misfit: Misfit | undefined;
  const encode = (value: unknown, path: string, depth: number): unknown => {
    if (misfit) return null;
    const kind = depth > MAX_DEPTH ? 'cycle or very deep value' : kindOf(value);
    const each = (items: Iterable<unknown>): unknown[] =>
      Array.from(items, (item, index) => encode(item, `${path}[${index}]`, depth + 1));
    switch (kind) {
      case 'null':
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        if (Object.is(value, -0)) return [kind, '-0'];
        return Number.isFinite(value) ? value : [kind, String(value)];
      case 'undefined':
        return [kind];
      case 'bigint':
        return [kind, String(value)];
      case 'Date':
        return [kind, String(Number(value))];
      case 'array':
      case 'Set':
      case 'Map':
        return [kind, ...each(value as Iterable<unknown>)];
      case 'object':
        return mapValues(value as object, (field, key) => encode(field, below(path, key), depth + 1));
      default:
        misfit = { path, kind };
        return null;
    }
  };
  const json = encode(whole, '', 0);
  return misfit ?? { json };
}

export function decodeExactly(json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (!Array.isArray(json)) return mapValues(json, decodeExactly);
  const [tag, ...contents] = json;
  switch (tag) {
    case 'number':
      return Number(contents[0]);
    case 'bigint':
      return BigInt(contents[0]);
    case 'Date':
      return new Date(Number(contents[0]));
    case 'array':
      return contents.map(decodeExactly);
    case 'Set':
      return new Set(contents.map(decodeExactly));
    case 'Map':
      return new Map(contents.map(decodeExactly) as [unknown, unknown][]);
    default:
      return undefined;
  }
}

function mapValues(object: object, change: (value: unknown, key: string) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
}

/** Whether `value` is what the JSON value `json` is, whatever the order of its keys. */
export function equalsJson(value: unknown, json: unknown): boolean {
  if (typeof json !== 'object' || json === null) return Object.is(value, json);
  if (kindOf(value) !== kindOf(json)) return false;
  const fields = Object.entries(value as object);
  if (fields.length !== Object.keys(json).length) return false;
  return fields.every(([key, field]) => Object.hasOwn(json, key) && equalsJson(field, Reflect.get(json, key)));
}

/** The first thing in a value that plain JSON changes. A field that is undefined reads the same when it is absent. */
export function lostInJson(whole: unknown): Misfit | undefined {
  let checked = 0;
  const find = (value: unknown, path: string): Misfit | undefined => {
    const kind = kindOf(value);
    if (kind === 'number') return Number.isFinite(value) ? undefined : { path, kind: `number ${String(value)}` };
    if (['null', 'undefined', 'string', 'boolean'].includes(kind)) return undefined;
    if (kind !== 'object' && kind !== 'array') return { path, kind };
    for (const [key, field] of Object.entries(value as object)) {
      if (++checked > MAX_VALUES_CHECKED) return undefined;
      const misfit = find(field, kind === 'array' ? `${path}[${key}]` : below(path, key));
      if (misfit) return misfit;
    }
    return undefined;
  };
  return find(whole, '');
}

export function describeMisfit({ path, kind }: Misfit): string {
  return `${/^[aeiou]/.test(kind) ? 'an' : 'a'} ${kind}${path && ` at "${path.slice(0, 200)}"`}`;
}
