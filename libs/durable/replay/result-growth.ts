import { formatBytes } from '../../../protocol/format-bytes.js';
import { capitalise } from '../serdes/codec.js';
import { labelOf, type History, type Shape } from './history.js';

/** Shorter results are not looked at, so most tasks pay nothing for this. */
export const WATCHED_LENGTH = 1024;
const WARN_AT_LENGTH = 4 * 1024 * 1024;
const MIN_RESULTS = 16;
/** Results of unrelated sizes grow about every other time. */
const GROWING_SHARE = 0.9;

interface Series {
  count: number;
  grown: number;
  last: number;
  total: number;
}

/** Notices an operation in a loop that returns all it has so far, which makes the log grow with the square of the turns. */
export class ResultGrowth {
  readonly #series = new Map<string, Series>();

  constructor(history: History) {
    for (const { start, finish } of history.records.values()) {
      const length = finish?.value?.length ?? 0;
      if (length >= WATCHED_LENGTH) this.#count(start, length);
    }
  }

  /** Gives a warning, if this result calls for one. */
  add(shape: Shape, id: string, length: number): string | undefined {
    const { count, grown, total } = this.#count(shape, length);
    if (total < WARN_AT_LENGTH || count < MIN_RESULTS || grown < count * GROWING_SHARE) return undefined;
    return (
      `${capitalise(labelOf(shape, id))} returns more each time, and ${count} of its results now take ` +
      `${formatBytes(total)}. All are stored, and read whenever the task wakes. Return only what is new and add it ` +
      'up in the handler, and shed a long history with ctx.continueWith.'
    );
  }

  #count({ type, name = '' }: Shape, length: number): Series {
    // The turns of a loop are often named by a number or an id.
    const key = `${type} ${name.replace(/[\da-f-]{8,}|\d+/gi, '')}`;
    const series = this.#series.get(key) ?? { count: 0, grown: 0, last: 0, total: 0 };
    this.#series.set(key, series);
    series.count += 1;
    if (length > series.last) series.grown += 1;
    series.last = length;
    series.total += length;
    return series;
  }
}
