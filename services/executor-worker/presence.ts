import { hostname } from 'node:os';
import type { TaskDefinition } from '../../libs/durable/engine.js';
import { forgetFormerCron, WORKER_TTL_MS, type Store } from '../../libs/store/index.js';

const RENEW_MS = 3000;
const NEWEST_WEIGHT = 0.2;

/** Keeps the catalog told of a worker and of the task types that it serves. */
export class Presence {
  private readonly startedAt = Date.now();
  private readonly typicalMs = new Map<TaskDefinition, number>();
  private timer: NodeJS.Timeout | undefined;
  private renewal: Promise<unknown> = Promise.resolve();
  private typesAnnounced = false;
  private announcedAt = 0;
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly worker: { id: string; slots: number; running(): number },
    private readonly definitions: readonly TaskDefinition[],
  ) {}

  async start(): Promise<void> {
    await this.announce();
    const renew = (): void => void (this.renewal = this.announce().catch(() => undefined));
    this.timer = setInterval(renew, RENEW_MS);
    this.stopListening = this.store.onReconnect(() => {
      // The broker may have come back empty.
      this.typesAnnounced = false;
      renew();
    });
  }

  completed(definition: TaskDefinition, tookMs: number): void {
    const typical = this.typicalMs.get(definition) ?? tookMs;
    this.typicalMs.set(definition, typical + (tookMs - typical) * NEWEST_WEIGHT);
  }

  /** If the broker cannot be told, the record runs out by itself. */
  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.stopListening?.();
    await this.renewal;
    await this.store.catalog.withdrawWorker(this.worker.id).catch(() => undefined);
    this.store.catalog.publishChange();
  }

  private async announce(): Promise<void> {
    const { catalog } = this.store;
    const { id, slots } = this.worker;
    // While its record had run out, retention may have removed its versions.
    const first = !this.typesAnnounced || Date.now() - this.announcedAt > WORKER_TTL_MS;
    if (first) {
      await Promise.all(
        this.definitions.map(
          ({ type, version, access, mcp, agent, inputJsonSchema: inputSchema, timeoutMs, concurrency, cron }) =>
            catalog.announceType({ type, version, access, mcp, agent, inputSchema, timeoutMs, concurrency, cron }),
        ),
      );
    }
    const serves = this.definitions.map((definition) => {
      const typicalMs = this.typicalMs.get(definition);
      return { type: definition.type, version: definition.version, typicalMs: typicalMs && Math.round(typicalMs) };
    });
    const running = this.worker.running();
    await catalog.announceWorker({ id, host: hostname(), startedAt: this.startedAt, slots, running, serves });
    this.typesAnnounced = true;
    this.announcedAt = Date.now();
    if (!first) return;
    catalog.publishChange();
    // An orchestrator does this too, but none may run for as long as this deploy lasts.
    await Promise.all(this.definitions.map(({ type }) => forgetFormerCron(catalog, type)));
  }
}
