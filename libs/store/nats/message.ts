import type { Msg } from '@nats-io/transport-node';

export function bytesOf({ data }: Msg): Buffer {
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

export function textOf(message: Msg): string {
  return bytesOf(message).toString();
}

/** Whether it was stored as part of an atomic batch. */
export function isBatched(header: (name: string) => string): boolean {
  return header('Nats-Batch-Id') !== '';
}

/** 0 for a message that carries data. */
export function statusOf(message: Msg): number {
  return message.data.length === 0 ? (message.headers?.code ?? 0) : 0;
}

/**
 * Looks up the last value of a header, or ''. The client's parser takes a tenth of a gateway's time, so this reads the
 * bytes that the client keeps in front of the data. Its version is pinned, and the broker's contract tests cover this.
 */
export function headersOf(message: Msg): (name: string) => string {
  const { data, subject, reply = '' } = message;
  const length = (message as Msg & { size(): number }).size() - subject.length - reply.length - data.length;
  const text = Buffer.from(data.buffer, data.byteOffset - length, length).toString('latin1');
  return (name) => {
    const line = text.lastIndexOf(`\n${name}:`);
    return line < 0 ? '' : text.slice(line + name.length + 2, text.indexOf('\r', line)).trim();
  };
}
