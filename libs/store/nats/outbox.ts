import type { NatsConnection } from '@nats-io/transport-node';

const UNHURRIED_MS = 10;
const NOT_A_SUBJECT = /^$|\s/;

export interface Outgoing {
  subject: string;
  data: Uint8Array | string;
  /** Lines that each end in CRLF. */
  headers?: string;
}

/** The part of the client that takes bytes for the socket. Its version is pinned, and the broker's contract tests cover this. */
interface Internals {
  protocol: { sendCommand(bytes: Uint8Array): void };
}

/**
 * Sends what one turn of the event loop produced in one write, in order. The client flushes after each run of microtasks,
 * which under load is a system call for every few messages. It also encodes each message's parts one by one, where this
 * encodes all the text at once.
 */
export class Outbox {
  private queued: (Uint8Array | (() => void))[] = [];
  /** Comes after what is queued. */
  private text = '';
  private due = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly connection: NatsConnection) {}

  /** For a call to the client that must keep its place among the messages. */
  add(command: () => void): void {
    this.push(command);
    this.flushSoon();
  }

  publish(message: Outgoing, reply?: string): void {
    this.frame(message, reply);
    this.flushSoon();
  }

  /** For what nobody waits on. It leaves with the next write, or a moment later. */
  publishUnhurried(message: Outgoing): void {
    this.frame(message);
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.flush();
    }, UNHURRIED_MS).unref();
  }

  readonly flush = (): void => {
    this.due = false;
    this.queueText();
    const { queued } = this;
    this.queued = [];
    if (this.connection.isClosed()) return;
    const parts: Uint8Array[] = [];
    for (const each of queued) {
      if (typeof each !== 'function') parts.push(each);
      else {
        this.send(parts.splice(0));
        each();
      }
    }
    this.send(parts);
  };

  private frame({ subject, data, headers }: Outgoing, reply?: string): void {
    const head = headers ? `NATS/1.0\r\n${headers}\r\n` : '';
    const headBytes = headers ? Buffer.byteLength(head) : 0;
    const bytes = headBytes + (typeof data === 'string' ? Buffer.byteLength(data) : data.length);
    // The server would close the connection on either, or take the rest for commands.
    if (NOT_A_SUBJECT.test(subject)) throw new TypeError(`${JSON.stringify(subject)} is not a subject.`);
    const limit = this.connection.info?.max_payload ?? Infinity;
    if (bytes > limit) throw new RangeError(`A message has ${bytes} bytes, and the max_payload of NATS is ${limit}.`);
    const address = reply ? `${subject} ${reply}` : subject;
    this.text += headers ? `HPUB ${address} ${headBytes} ${bytes}\r\n${head}` : `PUB ${address} ${bytes}\r\n`;
    if (typeof data === 'string') this.text += data;
    else this.push(data);
    this.text += '\r\n';
  }

  private push(part: Uint8Array | (() => void)): void {
    this.queueText();
    this.queued.push(part);
  }

  private queueText(): void {
    if (this.text) this.queued.push(Buffer.from(this.text));
    this.text = '';
  }

  private flushSoon(): void {
    if (!this.due) setImmediate(this.flush);
    this.due = true;
  }

  private send(parts: Uint8Array[]): void {
    const [first] = parts;
    if (!first) return;
    (this.connection as unknown as Internals).protocol.sendCommand(parts.length === 1 ? first : Buffer.concat(parts));
  }
}
