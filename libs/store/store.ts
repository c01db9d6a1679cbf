import { FORMAT } from '../core/format.js';
import type { Receipt, Suspension } from '../core/hand-off.js';
import type { Telemetry } from '../process/telemetry/telemetry.js';
import { Blobs } from './blobs.js';
import type { Broker } from './broker.js';
import { Bucket } from './bucket.js';
import { BulkActions } from './bulk-actions.js';
import { Catalog } from './catalog.js';
import { Conversations } from './conversations.js';
import { EndNotices } from './end-notices.js';
import { Held } from './flow/held.js';
import { Throttles } from './flow/throttles.js';
import { Turns } from './flow/turns.js';
import { WaitingLines } from './waiting-lines.js';
import { Log } from './log.js';
import { Names } from './names.js';
import { Pauses } from './pauses.js';
import { Registry } from './registry.js';
import { Schedules } from './schedules/schedules.js';
import { SearchIndex } from './search/search-index.js';
import { StorageGauge } from './storage-gauge.js';
import { TaskIndex } from './task-index.js';
import { upgrade } from './upgrade/upgrade.js';
import { Webhooks } from './webhooks.js';
import { Work } from './work.js';

/** Everything that one installation keeps in JetStream. */
export class Store {
  readonly names: Names;
  readonly tasks: Registry;
  readonly receipts: Bucket<Receipt>;
  readonly suspensions: Bucket<Suspension>;
  readonly catalog: Catalog;
  readonly blobs: Blobs;
  readonly log: Log;
  readonly endNotices: EndNotices;
  readonly work: Work;
  readonly held: Held;
  readonly turns: Turns;
  readonly throttles: Throttles;
  readonly lines: WaitingLines;
  readonly index: TaskIndex;
  readonly conversations: Conversations;
  readonly search: SearchIndex;
  readonly pauses: Pauses;
  readonly bulk: BulkActions;
  readonly schedules: Schedules;
  readonly webhooks: Webhooks;
  readonly storage: StorageGauge;

  constructor(
    readonly broker: Broker,
    namespace: string,
    /** That of the service which opened the store. */
    readonly telemetry: Telemetry = {},
  ) {
    const names = (this.names = new Names(namespace));
    this.tasks = new Registry(broker, names.registry);
    this.receipts = new Bucket(broker, names.receipts);
    this.suspensions = new Bucket(broker, names.suspensions);
    this.catalog = new Catalog(broker, names);
    this.blobs = new Blobs(broker, names.blobs);
    this.log = new Log(broker, names, this.blobs);
    this.endNotices = new EndNotices(broker, names);
    this.work = new Work(broker, names, telemetry.tracing);
    this.held = new Held(broker, names);
    this.pauses = new Pauses(broker, names.lines, this.catalog, this.work);
    this.turns = new Turns(this.work, this.held, this.catalog, this.pauses);
    this.throttles = new Throttles(broker, names.throttles, this.held);
    this.lines = new WaitingLines(broker, names.lines);
    this.index = new TaskIndex(broker, names.index);
    this.search = new SearchIndex(broker, names.search, names.registry);
    this.bulk = new BulkActions(broker, names.bulk);
    this.conversations = new Conversations(broker, names);
    this.schedules = new Schedules(broker, names.schedules);
    this.webhooks = new Webhooks(broker, names.webhooks);
    this.storage = new StorageGauge(broker);
    // Tells a later release which formats this service reads.
    broker.listen(names.readersUpTo(FORMAT), () => undefined);
  }

  /**
   * Creates what is missing and upgrades what is old. Idempotent, and safe beside other services doing the same. Throws
   * `FormatError` on data of a newer release, and while older services are at work.
   */
  async setUp(tell: (message: string) => void = () => undefined): Promise<void> {
    await this.broker.ensureStream(this.names.catalog);
    await upgrade(this, () => this.createStreams(), tell);
  }

  /** "ok", or why JetStream cannot be used now. */
  async check(): Promise<string> {
    try {
      if (!(await this.catalog.bucket().read('format'))) return 'The catalog is empty.';
      await this.broker.assertWritable();
      return 'ok';
    } catch (error) {
      return (error as Error).message;
    }
  }

  onReconnect(listener: () => void): () => void {
    return this.broker.onReconnect(listener);
  }

  close(): Promise<void> {
    return this.broker.close();
  }

  private async createStreams(): Promise<void> {
    const { broker, names, catalog } = this;
    await Promise.all(names.places.map((place) => broker.ensureStream(place)));
    const { record } = await catalog.segments.create('segments', { open: [1], closed: [], next: 2 });
    await Promise.all(record.open.map((segment) => broker.ensureStream(names.segment(segment))));
  }
}
