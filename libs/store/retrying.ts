import { BrokerUnavailableError } from './broker.js';

const MAX_PAUSE_MS = 500;

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Waits for a promise, but no longer than this. */
export async function within(ms: number, promise: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([promise, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}

export function backOff(failures: number): Promise<void> {
  return pause(Math.min(MAX_PAUSE_MS, 2 ** failures) * (0.5 + Math.random() / 2));
}

/** Repeats an idempotent action until the broker answers, or until `giveUp` says so, which rethrows the last error. */
export async function persist<Result>(
  action: () => Promise<Result>,
  giveUp: (error: BrokerUnavailableError) => boolean,
): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await action();
    } catch (error) {
      if (!(error instanceof BrokerUnavailableError) || giveUp(error)) throw error;
      await backOff(failures);
    }
  }
}
