import type { ThrottleBook } from '../../libs/core/index.js';
import type { ThrottleHost } from '../../libs/durable/engine.js';
import { retryWhileUnavailable, type Store } from '../../libs/store/index.js';
import type { Claim } from './claim.js';

/** The throttles, on JetStream. */
export function throttlesFor({ throttles }: Store, { log, journal }: Claim): ThrottleHost {
  return {
    async ask(demand, operationId, ticket) {
      // Never repeated: giving weight back twice would pass the limit.
      const amend = (change: (book: ThrottleBook) => void): Promise<void> =>
        throttles.change(demand, change).catch(() => undefined);
      const askOnce = async (): ReturnType<ThrottleHost['ask']> => {
        const at = await throttles.pass(demand, ticket);
        if (at === undefined) {
          return { ticket: await throttles.wait(demand, journal.task, operationId, ticket !== undefined) };
        }
        return {
          correct: (actual) => amend((book) => book.correct(at, demand.weight, actual)),
          close: (forMs) => amend((book) => book.close(forMs)),
        };
      };
      return retryWhileUnavailable(askOnce, () => log.over).catch((error: unknown) => void log.lose(error));
    },
  };
}
