import type { BulkPart, BulkRecord } from '../core/bulk-action.js';
import type { Broker } from './broker.js';
import { Bucket, type Unsaved } from './bucket.js';
import type { Place } from './names.js';
import { readThrough } from './subject-reader.js';

type Life = Pick<BulkRecord, 'id' | 'life'>;

/** One record for each bulk action, and its fixed set of tasks in parts, which also take the outcomes. */
export class BulkActions {
  readonly records: Bucket<BulkRecord>;
  readonly parts: Bucket<BulkPart>;
  /** The subjects of the records. */
  readonly filter: string;

  constructor(
    private readonly broker: Broker,
    readonly place: Place,
  ) {
    this.records = new Bucket(broker, place);
    this.parts = new Bucket(broker, place);
    this.filter = `${place.prefix}action.*`;
  }

  /** Any text may be passed. */
  async get(id: string): Promise<BulkRecord | undefined> {
    return /^bulk_[0-9a-f]{32}$/.test(id) ? this.records.read(`action.${id}`) : undefined;
  }

  /** Resolves with the record that stands. */
  async create(bulk: Unsaved<BulkRecord>): Promise<BulkRecord> {
    return (await this.records.create(`action.${bulk.id}`, bulk)).record;
  }

  /** `change` returns undefined for none. */
  amend(
    known: BulkRecord,
    change: (current: BulkRecord) => Partial<BulkRecord> | undefined,
  ): Promise<BulkRecord | undefined> {
    const merge = (current: BulkRecord): BulkRecord | undefined => {
      const fields = current.life === known.life ? change(current) : undefined;
      return fields && { ...current, ...fields };
    };
    return this.records.update(`action.${known.id}`, merge, known);
  }

  async newest(count: number): Promise<BulkRecord[]> {
    const last = (await this.broker.last(this.place.name, this.filter))?.sequence ?? 0;
    let kept: BulkRecord[] = [];
    for await (const page of readThrough(this.broker, this.place.name, this.filter, 1, last)) {
      const byId = new Map([...kept, ...page.map((stored) => this.records.decode(stored))].map((one) => [one.id, one]));
      kept = [...byId.values()].sort((a, b) => b.createdAt - a.createdAt).slice(0, count);
    }
    return kept;
  }

  partKey({ life }: Life, index: number): string {
    return `part.${life}.${index}`;
  }

  purgeParts({ life }: Life): Promise<void> {
    return this.parts.purge(`part.${life}.*`);
  }
}
