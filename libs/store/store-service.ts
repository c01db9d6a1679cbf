import type { RunningService } from '../process/service.js';
import { openStore, type StoreOptions } from './nats/open-store.js';
import type { Store } from './store.js';

/** What a service does with a store that it is given. */
export interface StoreUser {
  /** False while it cannot take work. */
  readonly healthy: boolean;
  start(signal?: AbortSignal): Promise<void> | void;
  stop(): Promise<void>;
}

/** Opens a store for a service, and closes it after the service has stopped. */
export async function runOnStore(options: StoreOptions, create: (store: Store) => StoreUser): Promise<RunningService> {
  const store = await openStore(options);
  const user = create(store);
  try {
    await user.start(options.signal);
  } catch (error) {
    await store.close();
    throw error;
  }
  return {
    async ready() {
      const checks = {
        broker: await store.check(),
        work: user.healthy ? 'ok' : 'It cannot take work from the broker.',
      };
      return { ready: Object.values(checks).every((check) => check === 'ok'), checks };
    },
    stop: () => user.stop().finally(() => store.close()),
  };
}
