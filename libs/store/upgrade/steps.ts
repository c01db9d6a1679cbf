import { EVERY_SUBJECT, type Broker } from '../broker.js';
import type { Catalog } from '../catalog.js';
import type { Names } from '../names.js';
import type { Registry } from '../registry.js';
import { readThrough } from '../subject-reader.js';

/** The parts of the store that an upgrade works on. */
export interface Installation {
  broker: Broker;
  names: Names;
  catalog: Catalog;
  tasks: Registry;
}

/**
 * What turns older data into this release's, in order, once every stream exists. A step's name is stored when it is
 * done. It may be killed and run again, run in several services at once, and still run in one when another is at work.
 * No service starts before the last step is done, so leave whatever can wait to the background.
 */
export const UPGRADE_STEPS: Record<string, (installation: Installation) => Promise<void>> = {
  'stream-settings': updateStreams,
  'retried-as': markRetriedTasks,
};

async function updateStreams({ broker, names, catalog }: Installation): Promise<void> {
  const { open = [], closed = [] } = (await catalog.segments.read('segments')) ?? {};
  const segments = [...open, ...closed.map(({ segment }) => segment)].map((segment) => names.segment(segment));
  for (const place of [...names.places, ...segments]) await broker.updateStream(place);
}

/** Format 1 did not record that a task had been retried, so its answers would pass to one retry more. */
async function markRetriedTasks({ broker, names, tasks }: Installation): Promise<void> {
  const { name } = names.registry;
  const { lastSequence } = await broker.streamSize(name);
  for await (const page of readThrough(broker, name, EVERY_SUBJECT, 1, lastSequence)) {
    for (const stored of page.filter(({ data }) => data.includes('"retryOf":'))) {
      const { id, retryOf, createdAt } = tasks.decode(stored);
      const old = retryOf && (await tasks.get(retryOf.taskId));
      // A task that is younger than the retry only has the id of the one that was retried.
      if (!old?.end || old.createdAt > createdAt) continue;
      await tasks.amend(old, ({ retriedAs }) => (retriedAs === undefined ? { retriedAs: id } : undefined));
    }
  }
}
