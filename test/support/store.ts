import { onTestFinished } from 'vitest';
import { createLogger } from '../../libs/process/logger.js';
import { openStore, type Store } from '../../libs/store/index.js';

interface Address {
  natsUrl: string;
  natsCreds?: string;
  natsDomain?: string;
  namespace?: string;
}

/** A connection of the test's own to an installation's streams. It closes when the test ends. */
export async function storeOf({ natsUrl, natsCreds, natsDomain, namespace = 'taskreel' }: Address) {
  const settings = { natsUrl, natsCreds, natsDomain, namespace, replicas: 1 } as Parameters<
    typeof openStore
  >[0]['settings'];
  const store = await openStore({ settings, logger: createLogger({ level: 'silent' }) });
  onTestFinished(() => store.close());
  return store;
}

/** How many messages each stream holds, the catalog aside. */
export async function messageCounts({ broker, names, catalog }: Store) {
  const { open, closed } = (await catalog.segments.read('segments'))!;
  const messages = async (name: string) => (await broker.streamSize(name)).messages;
  const counts: Record<string, number> = { log: 0 };
  for (const segment of [...open, ...closed.map((entry) => entry.segment)]) {
    counts.log! += await messages(names.segmentName(segment));
  }
  for (const name of ['registry', 'receipts', 'suspensions', 'work', 'blobs', 'lines', 'index'] as const) {
    counts[name] = await messages(names[name].name);
  }
  return counts;
}
