import { checkFunction, checkName, checkOptions, refuse } from './argument.js';
import { durationToMs, type Duration } from './duration.js';

const MAX_PER_MS = 366 * 86_400_000;

/**
 * A limit that every step with the same `name`, `key` and `per` shares, across all workers and task types.
 *
 * @example
 * ```ts
 * const throttle = { name: 'provider', limit: 60, per: { minutes: 1 } };
 * await ctx.step('call', async () => (await fetch('https://example.com')).text(), { throttle });
 * ```
 */
export interface Throttle<Result = unknown> {
  name: string;
  /** No stretch of time of the length `per` admits attempts that weigh more than this. */
  limit: number;
  per: Duration;
  /** Gives each value a limit of its own, such as an account or a model. */
  key?: string | number;
  /** What one attempt counts for. The default is 1. A function is called when the step asks for room, never in a replay. */
  weight?: number | (() => number | Promise<number>);
  /** For a `weight` that is an estimate: what the attempt really cost, if that is known. */
  actualWeight?(result: Result): number | undefined;
}

export function checkWeight(weight: number, what: string): void {
  if (!Number.isFinite(weight) || weight < 0) refuse(what, weight, 'a number of 0 or more');
}

/** Returns the period in milliseconds. */
export function checkThrottle(throttle: Throttle<never>, what: string): number {
  checkOptions(throttle, what, ['name', 'limit', 'per', 'key', 'weight', 'actualWeight']);
  const { name, limit, per, key, weight = 1, actualWeight } = throttle;
  checkName(name, `${what}: name`);
  if (!Number.isFinite(limit) || limit <= 0) refuse(`${what}: limit`, limit, 'a number above 0');
  if (typeof weight !== 'function') checkWeight(weight, `${what}: weight`);
  if (key !== undefined && typeof key !== 'string' && !Number.isFinite(key)) {
    refuse(`${what}: key`, key, 'text or a number');
  }
  if (actualWeight !== undefined) checkFunction(actualWeight, `${what}: actualWeight`);
  const perMs = durationToMs(per, `${what}: per`);
  return perMs > 0 && perMs <= MAX_PER_MS ? perMs : refuse(`${what}: per`, per, 'above zero and at most a year');
}
