import { randomBytes } from 'node:crypto';
import { fingerprint, hashOf } from '../core/ids.js';
import { newestOf, type TaskType, type WorkerInfo } from '../core/task-type.js';
import type { Broker } from './broker.js';
import { Bucket } from './bucket.js';
import type { Names } from './names.js';
import { readThrough } from './subject-reader.js';

const FRESH_MS = 1000;
/** Older than this, a view is not used even while the next one loads. Retention relies on it to seal a segment. */
export const USABLE_MS = 3000;
export const WORKER_TTL_MS = 10_000;

type Saved<Value> = Value & { revision: number };

const typeKey = ({ type, version }: Pick<TaskType, 'type' | 'version'>): string => `type.${hashOf(type, version)}`;

export interface SegmentList {
  open: number[];
  /** `lastRevision` is the registry's, from a moment when no new task could name the segment any more. */
  closed: { segment: number; closedAt: number; lastRevision?: number }[];
  next: number;
}

export interface ServedType extends TaskType {
  workers: number;
  typicalMs?: number;
}

/** The catalog at one moment. */
export class CatalogView {
  /** Every version of each type. */
  readonly types = new Map<string, ServedType[]>();

  constructor(
    types: readonly TaskType[],
    readonly workers: readonly WorkerInfo[],
    readonly openSegments: readonly number[],
    /** When each paused type was paused. */
    readonly paused: ReadonlyMap<string, number>,
  ) {
    for (const type of types)
      this.types.set(type.type, [...(this.types.get(type.type) ?? []), { ...type, workers: 0 }]);
    for (const { type, version, typicalMs } of workers.flatMap((worker) => worker.serves)) {
      const served = this.version(type, version);
      if (served) Object.assign(served, { workers: served.workers + 1, typicalMs: typicalMs ?? served.typicalMs });
    }
  }

  version(type: string, version: string): ServedType | undefined {
    return this.types.get(type)?.find((served) => served.version === version);
  }

  /** The version that a new task takes: the newest one being served, or else the newest one known. */
  current(type: string): ServedType | undefined {
    const versions = this.types.get(type) ?? [];
    if (versions.length < 2) return versions[0];
    return newestOf(versions.filter(({ workers }) => workers > 0)) ?? newestOf(versions);
  }
}

/** What an installation knows of itself: task types, workers, segments, and small facts by name. */
export class Catalog {
  private readonly types: Bucket<Saved<TaskType>>;
  private readonly workers: Bucket<Saved<WorkerInfo>>;
  readonly segments: Bucket<Saved<SegmentList>>;
  private decoded = new Map<number, Saved<TaskType>>();
  private latest: { view: CatalogView; at: number } | undefined;
  private loading: Promise<CatalogView> | undefined;
  private changes = 0;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
  ) {
    this.types = this.bucket();
    this.workers = this.bucket();
    this.segments = this.bucket();
    broker.listen(names.hint('catalog'), () => this.forget());
  }

  /** For facts that a service keeps under keys of its own. */
  bucket<Value>(): Bucket<Saved<Value>> {
    return new Bucket(this.broker, this.names.catalog);
  }

  /** From memory, and at most a few seconds old. */
  async view(): Promise<CatalogView> {
    const ageMs = this.latest ? Math.abs(Date.now() - this.latest.at) : Infinity;
    if (!this.latest || ageMs > USABLE_MS) return this.reload();
    if (ageMs > FRESH_MS) this.reload().catch(() => undefined);
    return this.latest.view;
  }

  /** The version that a new task takes. `inputSchema` is the same object for as long as it is unchanged. */
  async current(type: string): Promise<ServedType | undefined> {
    const known = (await this.view()).current(type);
    if (known) return known;
    // A load that is under way may have begun before the type was announced.
    await this.loading;
    return (await this.reload()).current(type);
  }

  async announceType(type: Omit<TaskType, 'firstAnnouncedAt'>): Promise<void> {
    const key = typeKey(type);
    const known = await this.types.read(key);
    const announced = { ...type, firstAnnouncedAt: known?.firstAnnouncedAt ?? Date.now() };
    if (known && fingerprint({ ...known, v: undefined, revision: undefined }) === fingerprint(announced)) return;
    await this.types.write(key, announced);
  }

  /** Notes since when a version has had no worker, or with undefined that it has one. */
  async markIdle(type: TaskType, idleSince: number | undefined): Promise<void> {
    await this.types.update(typeKey(type), (current) =>
      (current.idleSince === undefined) === (idleSince === undefined) ? undefined : { ...current, idleSince },
    );
  }

  /** Removes a version, unless a worker has announced it since it was read. The record goes last, so a crash loses nothing. */
  async removeIdle(type: TaskType, removeRest: () => Promise<void>): Promise<boolean> {
    const current = await this.types.read(typeKey(type));
    if (current?.idleSince === undefined || current.idleSince !== type.idleSince) return false;
    await removeRest();
    await this.types.remove(current);
    return true;
  }

  /** The broker removes the record of a worker that stops renewing it. */
  async announceWorker(worker: WorkerInfo): Promise<void> {
    await this.workers.write(`worker.${worker.id}`, worker, undefined, WORKER_TTL_MS);
  }

  withdrawWorker(id: string): Promise<void> {
    return this.workers.purge(`worker.${id}`);
  }

  /** Has every service read the catalog again before it next uses it. */
  publishChange(): void {
    this.forget();
    this.broker.broadcast(this.names.hint('catalog'), '');
  }

  /** Random, and the same for every service of the installation. */
  async secret(name: string): Promise<Uint8Array> {
    const secrets = this.bucket<{ hex: string }>();
    const { record } = await secrets.create(`secret.${hashOf(name)}`, { hex: randomBytes(32).toString('hex') });
    return Buffer.from(record.hex, 'hex');
  }

  private forget(): void {
    this.changes += 1;
    this.latest = this.loading = undefined;
  }

  private reload(): Promise<CatalogView> {
    const loading: Promise<CatalogView> = (this.loading ??= this.load().finally(() => {
      if (this.loading === loading) this.loading = undefined;
    }));
    return loading;
  }

  private async load(): Promise<CatalogView> {
    const { changes } = this;
    const at = Date.now();
    const { name, prefix } = this.names.catalog;
    const types = new Map<string, Saved<TaskType>>();
    const workers = new Map<string, WorkerInfo>();
    const paused = new Map<string, number>();
    const [segments, last] = await Promise.all([this.segments.read('segments'), this.broker.last(name, `${prefix}>`)]);
    for await (const page of readThrough(this.broker, name, `${prefix}>`, 0, last?.sequence ?? 0)) {
      for (const stored of page) {
        const key = this.types.keyOf(stored);
        if (key.startsWith('type.')) types.set(key, this.decoded.get(stored.sequence) ?? this.types.decode(stored));
        if (key.startsWith('worker.')) workers.set(key, this.workers.decode(stored));
        if (key.startsWith('pause.')) {
          const pause = this.bucket<{ type: string; at: number }>().decode(stored);
          paused.set(pause.type, pause.at);
        }
      }
    }
    this.decoded = new Map([...types.values()].map((type) => [type.revision, type]));
    const view = new CatalogView([...types.values()], [...workers.values()], segments?.open ?? [], paused);
    if (changes === this.changes) this.latest = { view, at };
    return view;
  }
}
