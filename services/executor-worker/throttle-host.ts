import type { ThrottleBook, ThrottleDemand } from '../../libs/core/index.js';
import type { ThrottleHost, ThrottlePermit } from '../../libs/durable/engine.js';
import { retryWhileUnavailable, type Store } from '../../libs/store/index.js';
import type { Claim } from './claim.js';

/** The throttles, on JetStream. */
export function throttlesFor({ throttles }: Store, { log, journal }: Claim): ThrottleHost {
  const whileHeld = <Value>(action: () => Promise<Value>): Promise<Value | undefined> =>
    retryWhileUnavailable(action, () => log.over).catch((error: unknown) => void log.lose(error));

  // No weight is given back twice, or at a time that is in doubt: that would pass the limit.
  function permitFor(demand: ThrottleDemand, booked: number): ThrottlePermit {
    let at = Promise.resolve<number | undefined>(booked);
    const amend = (change: (book: ThrottleBook) => void): Promise<void> =>
      throttles.change(demand, change).catch(() => undefined);
    const follow = (time: number): Promise<number | undefined> => throttles.follow(demand, time).catch(() => undefined);
    async function passAgain(): Promise<void> {
      const toGiveBack = [booked];
      const time = await whileHeld(() => throttles.passAgain(demand, toGiveBack.pop()));
      at = time === undefined ? Promise.resolve(undefined) : follow(time);
    }
    return {
      begin() {
        if (throttles.isMissed(demand, booked)) return passAgain();
        at = follow(booked);
        return undefined;
      },
      async correct(actual) {
        const time = await at;
        if (time === undefined && actual < demand.weight) return;
        await amend((book) => book.correct(time ?? book.now, demand.weight, actual));
      },
      close: (forMs) => amend((book) => book.close(forMs)),
    };
  }

  return {
    ask: (demand, operationId, ticket) =>
      whileHeld(async () => {
        const at = await throttles.pass(demand, ticket);
        if (at !== undefined) return permitFor(demand, at);
        return { ticket: await throttles.wait(demand, journal.task, operationId, ticket !== undefined) };
      }),
  };
}
