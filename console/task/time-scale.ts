import type { Span } from './operation-row.js';

const MIN_CUT_MS = 100;
/** What is left of a shortened stretch, as a share of all the time in which steps ran. */
const CUT_SHARE = 0.2;

export interface TimeScale {
  /** From 0 to 1. */
  position(time: number): number;
  timeAt(position: number): number;
  /** The shortened stretches, as positions. */
  cuts: [number, number][];
}

/**
 * Linear, except that a long stretch in which no step ran is shortened. Otherwise a day's wait for an answer would
 * leave every step a sliver.
 */
export function timeScaleOf(spans: readonly Span[], start: number, end: number): TimeScale {
  // How many more steps run after each moment than before it.
  const changes = new Map<number, number>([start, end].map((time) => [time, 0]));
  for (const { from, to = end, isWork } of spans) {
    changes.set(from, (changes.get(from) ?? 0) + Number(isWork));
    changes.set(to, (changes.get(to) ?? 0) - Number(isWork));
  }
  const times = [...changes.keys()].sort((a, b) => a - b);

  let running = 0;
  const stretches = times.map((time, index) => {
    running += changes.get(time) ?? 0;
    return { ms: (times[index + 1] ?? time) - time, isIdle: running <= 0 };
  });
  const workMs = stretches.reduce((sum, { ms, isIdle }) => (isIdle ? sum : sum + ms), 0);
  const cutMs = Math.max(MIN_CUT_MS, workMs * CUT_SHARE);

  let total = 0;
  const cuts: [number, number][] = [];
  const offsets = stretches.map(({ ms, isIdle }) => {
    const offset = total;
    const isCut = isIdle && ms > 2 * cutMs;
    total += isCut ? cutMs : ms;
    if (isCut) cuts.push([offset, total]);
    return offset;
  });
  total ||= 1;
  return {
    position: (time) => interpolate(times, offsets, time) / total,
    timeAt: (position) => interpolate(offsets, times, position * total),
    cuts: cuts.map(([from, to]) => [from / total, to / total]),
  };
}

/** `xs` rises. Outside it, the nearest end counts. */
function interpolate(xs: readonly number[], ys: readonly number[], x: number): number {
  let low = 0;
  for (let high = xs.length - 1; low < high;) {
    const middle = Math.ceil((low + high) / 2);
    if ((xs[middle] ?? x) <= x) low = middle;
    else high = middle - 1;
  }
  const [x0 = 0, x1] = xs.slice(low, low + 2);
  const [y0 = 0, y1 = y0] = ys.slice(low, low + 2);
  return x1 === undefined || x <= x0 ? y0 : y0 + ((x - x0) / (x1 - x0)) * (y1 - y0);
}
