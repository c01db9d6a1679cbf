import type { StoredEvent } from '../../core/event.js';
import { wellFormed } from '../../core/safe-text.js';
import { TaskError } from '../api/errors.js';
import { toJson } from '../serdes/codec.js';

/** JSON spends at most this on one UTF-16 unit. */
const MAX_BYTES_PER_UNIT = 6;

const SURROGATE = /[\ud800-\udfff]/;

function isFirstHalf(text: string, at: number): boolean {
  return (text.charCodeAt(at) & 0xfc00) === 0xd800;
}

/** One named stream of a step's writes. */
export class Output {
  readonly #prefix: string;
  /** The first half of a character that a write ended with. It waits for the second, so that no event holds a half. */
  #half = '';

  constructor(
    readonly outputId: string,
    readonly name: string,
    readonly maxWriteBytes: number,
  ) {
    this.#prefix = JSON.stringify({ outputId, name }).slice(0, -1);
  }

  /** An empty write gives up waiting for a second half. */
  textEvents(written: string): StoredEvent[] {
    if (!this.#half && !SURROGATE.test(written)) return this.#split(written);
    const text = this.#half + written;
    this.#half = written && isFirstHalf(text, text.length - 1) ? text.slice(-1) : '';
    return this.#split(wellFormed(this.#half ? text.slice(0, -1) : text));
  }

  get holdsHalf(): boolean {
    return this.#half !== '';
  }

  dropHalf(): void {
    this.#half = '';
  }

  /** Text too long for one event is split between characters. */
  #split(text: string): StoredEvent[] {
    const maxUnits = Math.max(2, Math.floor(this.maxWriteBytes / MAX_BYTES_PER_UNIT));
    if (text.length <= maxUnits) return text ? [this.#textEvent(text)] : [];
    const events: StoredEvent[] = [];
    for (let from = 0; from < text.length;) {
      let to = from + maxUnits;
      if (to < text.length && isFirstHalf(text, to - 1)) to--;
      events.push(this.#textEvent(text.slice(from, to)));
      from = to;
    }
    return events;
  }

  dataEvent(data: unknown, subject: () => string): StoredEvent {
    const json = data instanceof Uint8Array ? undefined : toJson(data, this.maxWriteBytes, subject);
    if (json === undefined) {
      const kind = data instanceof Uint8Array ? 'bytes' : typeof data;
      throw new TaskError(`${subject()} ${kind}, but a write takes text or JSON.`, { code: 'SERIALIZATION_ERROR' });
    }
    return { type: 'TASK_OUTPUT', payload: `${this.#prefix},"data":${json}}` };
  }

  #textEvent(text: string): StoredEvent {
    return { type: 'TASK_OUTPUT', payload: `${this.#prefix},"text":${JSON.stringify(text)}}` };
  }
}
