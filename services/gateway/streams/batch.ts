import { firstEventNumber, isTerminalEvent, wirePayload, type StoredEvent } from '../../../libs/core/index.js';
import type { LoggedCommit } from '../../../libs/store/index.js';
import { textFrames } from './text-frames.js';

/** What an event's envelope adds to its payload, roughly. */
const ENVELOPE_BYTES = 150;

/** The events of one commit, up to the terminal one. Each wire form is built once, when a client first needs it. */
export class Batch {
  readonly sequence: number;
  readonly at: number;
  /** What its first event's id has after the dash. */
  readonly firstNumber: number;
  readonly events: readonly StoredEvent[];
  readonly terminal: StoredEvent | undefined;
  readonly bytes: number;
  /** Only an unfenced commit, which holds an input, can come after the terminal one. */
  readonly fenced: boolean;
  readonly #taskId: string;
  #json: string[] | undefined;
  #sse: Buffer | undefined;
  #webSocket: Buffer | undefined;

  constructor(taskId: string, commit: LoggedCommit, events: readonly StoredEvent[]) {
    const end = events.findIndex(({ type }) => isTerminalEvent(type));
    this.#taskId = taskId;
    this.at = commit.header.at;
    this.firstNumber = firstEventNumber(commit.header);
    this.fenced = commit.header.mark !== undefined;
    this.sequence = commit.sequence;
    this.events = end < 0 ? events : events.slice(0, end + 1);
    this.terminal = end < 0 ? undefined : events[end];
    this.bytes = this.events.reduce((sum, { payload }) => sum + payload.length + ENVELOPE_BYTES, ENVELOPE_BYTES);
  }

  eventId(index: number): string {
    return `${this.sequence}-${this.firstNumber + index}`;
  }

  get json(): readonly string[] {
    if (this.#json) return this.#json;
    const { firstNumber } = this;
    // `join` gives flat strings. V8 would walk the pieces of a template again for every event that holds it.
    const beforeIndex = ['","taskId":', JSON.stringify(this.#taskId), ',"eventId":"', this.sequence, '-'].join('');
    const afterIndex = ['","createdAt":"', new Date(this.at).toISOString(), '","payload":'].join('');
    return (this.#json = this.events.map(
      (event, index) => `{"type":"${event.type}${beforeIndex}${firstNumber + index}${afterIndex}${wirePayload(event)}}`,
    ));
  }

  sse(from: number): Buffer {
    return from === 0 ? (this.#sse ??= this.#sseFrames(0)) : this.#sseFrames(from);
  }

  webSocket(from: number): Buffer {
    return from === 0 ? (this.#webSocket ??= textFrames(this.json)) : textFrames(this.json.slice(from));
  }

  #sseFrames(from: number): Buffer {
    const { json, firstNumber } = this;
    const beforeIndex = ['id: ', this.sequence, '-'].join('');
    let text = '';
    for (let index = from; index < json.length; index++) {
      text += `${beforeIndex}${firstNumber + index}\ndata: ${json[index]}\n\n`;
    }
    return Buffer.from(text);
  }
}
