/** Above the largest event, which is a result of 16 MiB. */
const MAX_EVENT_LENGTH = 64 * 2 ** 20;

/** Reads `text/event-stream` cut at any point. An event counts only once its blank line has arrived. */
export class SseParser {
  private line = '';
  private data: string | undefined;
  private endedOnCr = false;

  constructor(private readonly maxEventLength = MAX_EVENT_LENGTH) {}

  /** Returns the data of each event that this text completes. The other fields repeat what is in the data. */
  push(text: string): string[] {
    if (text === '') return [];
    const pieces = (this.endedOnCr && text[0] === '\n' ? text.slice(1) : text).split(/\r\n|\r|\n/);
    this.endedOnCr = text.endsWith('\r');
    const unfinished = pieces.pop() ?? '';
    const events: string[] = [];

    for (const piece of pieces) {
      const line = this.line + piece;
      this.line = '';
      if (line === '') {
        if (this.data !== undefined) events.push(this.data);
        this.data = undefined;
      } else if (line === 'data' || line.startsWith('data:')) {
        const value = line.slice(line[5] === ' ' ? 6 : 5);
        this.data = this.data === undefined ? value : `${this.data}\n${value}`;
      }
    }

    this.line += unfinished;
    if (this.line.length + (this.data?.length ?? 0) > this.maxEventLength) {
      throw new RangeError(`An event is longer than ${this.maxEventLength} characters.`);
    }
    return events;
  }
}
