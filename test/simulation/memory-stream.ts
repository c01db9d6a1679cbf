import type { Stored, StreamSpec } from '../../libs/store/broker.js';

/** No replica is further behind than this. */
export const MAX_LAG_MS = 3000;

export interface Message extends Stored {
  removedAt: number;
}

export function matcher(filter: string): (subject: string) => boolean {
  if (filter.endsWith('>') && !filter.includes('*')) {
    const start = filter.slice(0, -1);
    return (subject) => subject.startsWith(start);
  }
  if (!filter.includes('*')) return (subject) => subject === filter;
  const wanted = filter.split('.');
  const start = filter.slice(0, filter.indexOf('*'));
  return (subject) => {
    if (!subject.startsWith(start)) return false;
    const tokens = subject.split('.');
    return tokens.length === wanted.length && wanted.every((token, at) => token === '*' || token === tokens[at]);
  };
}

/** A stream that remembers its recent past, so that it can answer as a lagging replica would. */
export class MemoryStream {
  readonly messages = new Map<number, Message>();
  readonly messageIds = new Map<string, Stored>();
  lastSequence: number;
  private readonly bySubject = new Map<string, Message[]>();
  private readonly removed: Message[] = [];
  private readonly times: number[] = [];
  private readonly prefixes: string[];

  constructor(readonly spec: StreamSpec) {
    this.prefixes = spec.subjects.map((each) => each.slice(0, -1));
    this.lastSequence = (spec.firstSequence ?? 1) - 1;
  }

  takes(subject: string): boolean {
    return this.prefixes.some((prefix) => subject.startsWith(prefix));
  }

  add(subject: string, data: Buffer, at: number): Message {
    const message = { subject, data, at, sequence: ++this.lastSequence, removedAt: Infinity };
    this.messages.set(message.sequence, message);
    const same = this.bySubject.get(subject);
    if (same) same.push(message);
    else this.bySubject.set(subject, [message]);
    this.times.push(at);
    return message;
  }

  lastSequenceAt(time = Infinity): number {
    return this.lastSequence - this.times.filter((at) => at > time).length;
  }

  remove(sequence: number, now: number): void {
    const message = this.messages.get(sequence);
    if (!message) return;
    this.messages.delete(sequence);
    const same = this.bySubject.get(message.subject)!;
    same.splice(same.indexOf(message), 1);
    message.removedAt = now;
    while (this.removed.length > 0 && this.removed[0]!.removedAt < now - MAX_LAG_MS) this.removed.shift();
    this.removed.push(message);
  }

  /** In order. With `asOf`, what the stream held at that time. */
  select(filter: string, asOf?: number): Message[] {
    const isLiteral = !filter.endsWith('>') && !filter.includes('*');
    const found = isLiteral ? (this.bySubject.get(filter)?.slice() ?? []) : [];
    if (asOf === undefined && (isLiteral || this.messages.size === 0)) return found;
    const matches = matcher(filter);
    if (!isLiteral) for (const message of this.messages.values()) if (matches(message.subject)) found.push(message);
    if (asOf === undefined) return found;
    return [...found, ...this.removed.filter(({ subject }) => matches(subject))]
      .filter(({ at, removedAt }) => at <= asOf && removedAt > asOf)
      .sort((a, b) => a.sequence - b.sequence);
  }
}
