import { formatBytes } from '../../../protocol/format-bytes.js';
import { TaskError } from '../api/errors.js';
import type { AnySerdes, SerdesContext } from '../api/serdes.js';
import { storeError } from './stored-error.js';

export interface Labelled {
  readonly id: string;
  /** Such as `step "draft"`. */
  readonly label: string;
}

export function capitalise(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function serdesContext(task: { id: string }, entityId: string): SerdesContext {
  return { entityId, durableExecutionArn: task.id };
}

/** `subject` begins a sentence, as in `Step "render" returned`. */
export function checkSize(text: string | undefined, limitBytes: number, subject: () => string): void {
  if (text === undefined || text.length * 3 <= limitBytes) return;
  const bytes = Buffer.byteLength(text);
  if (bytes <= limitBytes) return;
  const exact = formatBytes(bytes) === formatBytes(limitBytes);
  const [size, limit] = [bytes, limitBytes].map((count) => (exact ? `${count} bytes` : formatBytes(count)));
  throw new TaskError(`${subject()} ${size}; the limit is ${limit}. Store the value elsewhere and pass a reference.`, {
    code: 'LIMIT_EXCEEDED',
  });
}

function unserialisable(subject: string, cause: unknown): TaskError {
  const message = `${subject} a value that cannot be serialised: ${storeError(cause).message}`;
  return new TaskError(message, { code: 'SERIALIZATION_ERROR', cause });
}

export function toJson(value: unknown, limitBytes: number, subject: () => string): string | undefined {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw unserialisable(subject(), cause);
  }
  checkSize(text, limitBytes, subject);
  return text;
}

/** Synchronous without a serdes, which is the common case. Fails with a `TaskError`, so it is never retried. */
export function encode(
  host: { task: { id: string }; limits: { maxResultBytes: number } },
  source: Labelled,
  value: unknown,
  serdes: AnySerdes | undefined,
  verb = 'returned',
): string | undefined | Promise<string | undefined> {
  const { maxResultBytes } = host.limits;
  const subject = (): string => `${capitalise(source.label)} ${verb}`;
  if (!serdes) return toJson(value, maxResultBytes, subject);
  return (async () => {
    let text: unknown;
    try {
      text = await serdes.serialize(value, serdesContext(host.task, source.id));
    } catch (cause) {
      throw unserialisable(subject(), cause);
    }
    if (text !== undefined && typeof text !== 'string') throw unserialisable(subject(), 'its serdes gave no string.');
    checkSize(text, maxResultBytes, subject);
    return text;
  })();
}
