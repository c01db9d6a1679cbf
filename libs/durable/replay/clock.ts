/** Time as the runtime sees it. */
export interface Clock {
  now(): number;
  /** Returns a function that cancels the timer. */
  at(dueAt: number, fire: () => void): () => void;
}

/** Node fires a longer time-out at once. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  at(dueAt, fire) {
    const arm = (): NodeJS.Timeout => setTimeout(check, Math.min(Math.max(0, dueAt - Date.now()), MAX_TIMEOUT_MS));
    const check = (): void => {
      if (Date.now() < dueAt) timeout = arm();
      else fire();
    };
    let timeout = arm();
    return () => clearTimeout(timeout);
  },
};
