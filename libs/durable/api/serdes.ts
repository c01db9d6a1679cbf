import { isObject, refuse } from './argument.js';

/** Tells a serdes which operation (`entityId`) of which task (`durableExecutionArn`) a value belongs to. */
export interface SerdesContext {
  /** The operation's id. */
  entityId: string;
  /** The task's id. */
  durableExecutionArn: string;
}

/** Turns a value into the text of a checkpoint, and back. */
export interface Serdes<T> {
  serialize: (value: T | undefined, context: SerdesContext) => Promise<string | undefined>;
  deserialize: (data: string | undefined, context: SerdesContext) => Promise<T | undefined>;
}

/** A serdes for values of any type. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- must be assignable to and from every Serdes<T>
export type AnySerdes = Serdes<any>;
/** The reading half of a serdes, which is all that a callback needs. */
export type AnySerdesDeserializer = Pick<AnySerdes, 'deserialize'>;

/** The argument of `ctx.configureSerdes`. */
export interface SerdesConfig {
  defaultSerdes?: AnySerdes;
  defaultCallbackDeserializer?: AnySerdesDeserializer;
}

export function parseJson(data: string | undefined): unknown {
  return data === undefined ? undefined : JSON.parse(data);
}

export function checkSerdes(serdes: Partial<AnySerdes> | undefined, owner: string, readsOnly = false): void {
  if (serdes === undefined) return;
  if (typeof serdes?.deserialize !== 'function' || (!readsOnly && typeof serdes.serialize !== 'function')) {
    refuse(`The serdes of ${owner}`, serdes, `an object with ${readsOnly ? '' : 'serialize and '}deserialize`);
  }
}

/** Stores a value as JSON. */
export const defaultSerdes: AnySerdes = {
  serialize: async (value) => JSON.stringify(value),
  deserialize: async (data) => parseJson(data),
};

/** Gives back an instance of the class, with its methods. */
export function createClassSerdes<T extends object>(Class: new () => T): Serdes<T> {
  return createClassSerdesWithDates(Class, []);
}

/** As `createClassSerdes`, and revives the dates at paths such as `"order.placedAt"`. */
export function createClassSerdesWithDates<T extends object>(Class: new () => T, datePaths: string[]): Serdes<T> {
  return {
    serialize: defaultSerdes.serialize,
    deserialize: async (data) => {
      if (data === undefined) return undefined;
      const instance: T = Object.assign(new Class(), parseJson(data));
      for (const path of datePaths) reviveDate(instance, path.split('.'));
      return instance;
    },
  };
}

function reviveDate(holder: unknown, [field = '', ...rest]: string[]): void {
  if (!isObject(holder) && !Array.isArray(holder)) return;
  const value: unknown = Reflect.get(holder, field);
  if (rest.length > 0) reviveDate(value, rest);
  else if (value && (typeof value === 'string' || typeof value === 'number'))
    Reflect.set(holder, field, new Date(value));
}
