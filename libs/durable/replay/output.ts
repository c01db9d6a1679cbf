import type { StoredEvent } from '../../core/event.js';
import { toJson } from '../serdes/codec.js';
import { TaskError } from '../api/errors.js';

/** JSON spends at most this on one UTF-16 unit. */
const MAX_BYTES_PER_UNIT = 6;

/** One named stream of a step's writes. */
export class Output {
  readonly #prefix: string;

  constructor(
    readonly outputId: string,
    readonly name: string,
    readonly maxWriteBytes: number,
  ) {
    this.#prefix = JSON.stringify({ outputId, name }).slice(0, -1);
  }

  /** Text too long for one event is split between characters. */
  textEvents(text: string): StoredEvent[] {
    const maxUnits = Math.max(2, Math.floor(this.maxWriteBytes / MAX_BYTES_PER_UNIT));
    if (text.length <= maxUnits) return text ? [this.#textEvent(text)] : [];
    const events: StoredEvent[] = [];
    for (let from = 0; from < text.length;) {
      let to = from + maxUnits;
      if (to < text.length && (text.charCodeAt(to - 1) & 0xfc00) === 0xd800) to--;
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
