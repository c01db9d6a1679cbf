import { RefusalError } from '../core/errors.js';
import { decodeRecord, encodeRecord } from '../core/format.js';
import type { Broker, Stored } from './broker.js';
import type { Place } from './names.js';

export type Unsaved<Value> = Omit<Value, 'revision'>;

/** Where `Bucket.page` goes on, from a caller's cursor. */
export function positionOf(cursor = '1'): number {
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw new RefusalError('INVALID_CURSOR', 'The cursor is not the nextCursor of a page of this list.');
}

/** Records by key, with compare-and-set. Reads go to the leader, because decisions rest on them. */
export class Bucket<Value extends { revision: number }> {
  constructor(
    protected readonly broker: Broker,
    readonly place: Place,
  ) {}

  decode({ data, sequence }: Stored): Value {
    const value = decodeRecord<Value>(data.toString());
    value.revision = sequence;
    return value;
  }

  keyOf({ subject }: Stored): string {
    return subject.slice(this.place.prefix.length);
  }

  async read(key: string): Promise<Value | undefined> {
    const stored = await this.broker.last(this.place.name, this.place.prefix + key);
    return stored && this.decode(stored);
  }

  /** Undefined if the key's revision is not the `expected` one. 0 expects no record; undefined expects nothing. */
  async write(key: string, value: Unsaved<Value>, expected?: number, ttlMs?: number): Promise<Value | undefined> {
    const json = encodeRecord({ ...value, revision: undefined });
    const revision = await this.broker.append(this.place.prefix + key, json, { expect: expected, ttlMs });
    return revision === undefined ? undefined : ({ ...value, revision } as Value);
  }

  /** Resolves with the record that stands, which is `value` only if `created`. */
  async create(key: string, value: Unsaved<Value>): Promise<{ record: Value; created: boolean }> {
    for (;;) {
      const written = await this.write(key, value, 0);
      const record = written ?? (await this.read(key));
      if (record) return { record, created: written !== undefined };
    }
  }

  /**
   * Applies `change` until it wins, and resolves with the record that stands, if any. `change` returns undefined to
   * leave the record as it is. `known` saves the first read.
   */
  async update(key: string, change: (current: Value) => Value | undefined, known?: Value): Promise<Value | undefined> {
    for (let current = known ?? (await this.read(key)); current; current = await this.read(key)) {
      const next = change(current);
      const written = next ? await this.write(key, next, current.revision) : current;
      if (written) return written;
    }
    return undefined;
  }

  /** Records in the order of their last writes. One that is rewritten between two pages comes again; none is missed. */
  async page(keyFilter: string, from: number, limit: number): Promise<{ records: Value[]; next?: number }> {
    const { name, prefix } = this.place;
    const found = new Map<string, Value>();
    for (;;) {
      const first = await this.broker.next(name, prefix + keyFilter, from);
      if (!first || found.size >= limit) return { records: [...found.values()], next: first?.sequence };
      // A replica that lags has nothing yet.
      const read = await this.broker.read(name, prefix + keyFilter, first.sequence, limit - found.size);
      for (const stored of read.length > 0 ? read : [first]) found.set(stored.subject, this.decode(stored));
      from = (read.at(-1) ?? first).sequence + 1;
    }
  }

  /** Removes this revision only, so a record that was rewritten meanwhile stays. */
  remove({ revision }: Value): Promise<void> {
    return this.broker.remove(this.place.name, revision);
  }

  purge(keyFilter: string): Promise<void> {
    return this.broker.purge(this.place.name, this.place.prefix + keyFilter);
  }

  count(keyFilter: string): Promise<number> {
    return this.broker.count(this.place.name, this.place.prefix + keyFilter);
  }
}
