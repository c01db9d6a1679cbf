import type { ServedType } from './catalog.js';
import type { Place } from './names.js';
import type { Store } from './store.js';

/** The durable consumer that the orchestrators share on each stream that they follow. */
export const ORCHESTRATOR_CONSUMER = 'orchestrator';

/** Gauges of the whole installation. Every copy that reports them reads the same values from the broker. */
export function observeInstallation(store: Store, maxStorageBytes = Infinity): void {
  const { broker, catalog, names } = store;
  const { metrics } = store.telemetry;
  if (!metrics) return;
  const eachVersion = async (read: (served: ServedType) => unknown): Promise<unknown> =>
    Promise.all([...(await catalog.view()).types.values()].flat().map(read));
  const followed: Record<string, Place> = {
    tasks: names.registry,
    receipts: names.receipts,
    suspensions: names.suspensions,
    timers: names.work,
  };

  metrics.observe('queue_depth', (report) =>
    eachVersion(async ({ type, version }) =>
      report(await store.turns.backlog(type, version), { task_type: type, version }),
    ),
  );
  metrics.observe('workers', (report) =>
    eachVersion(({ type, version, workers }) => report(workers, { task_type: type, version })),
  );
  metrics.observe('pending_hand_offs', (report) =>
    Promise.all(
      Object.entries(followed).map(async ([source, { name, prefix }]) => {
        const backlog = await broker.backlog(name, ORCHESTRATOR_CONSUMER);
        // Until the first orchestrator has started, every record waits.
        const filter = source === 'timers' ? store.work.alarms : `${prefix}>`;
        report(backlog ? backlog.waiting + backlog.delivered : await broker.count(name, filter), { source });
      }),
    ),
  );
  metrics.observe('storage_used_bytes', async (report) => report((await broker.usage()).usedBytes, {}));
  metrics.observe('storage_limit_bytes', async (report) => {
    const limit = Math.min(maxStorageBytes, (await broker.usage()).limitBytes ?? Infinity);
    if (limit < Infinity) report(limit, {});
  });
  metrics.observe('stream_bytes', async (report) => {
    const { open = [], closed = [] } = (await catalog.segments.read('segments')) ?? {};
    const segments = [...open, ...closed.map(({ segment }) => segment)].map((segment) => names.segmentName(segment));
    const sizeOf = async (stream: string): Promise<number> => (await broker.streamSize(stream)).bytes;
    for (const { name } of names.places) report(await sizeOf(name), { stream: name.slice(name.lastIndexOf('_') + 1) });
    const sizes = await Promise.all(segments.map(sizeOf));
    report(
      sizes.reduce((sum, bytes) => sum + bytes, 0),
      { stream: 'log' },
    );
  });
}
