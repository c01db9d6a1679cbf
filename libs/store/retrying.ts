import { BrokerUnavailableError } from './broker.js';

const MAX_PAUSE_MS = 500;

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function backOff(failures: number): Promise<void> {
  return pause(Math.min(MAX_PAUSE_MS, 2 ** failures) * (0.5 + Math.random() / 2));
}

/** Repeats an idempotent action until the broker answers, or until `giveUp` says so, which rethrows the last error. */
export async function retryWhileUnavailable<Result>(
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
