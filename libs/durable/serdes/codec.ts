import { formatBytes } from '../../../protocol/format-bytes.js';
import { TaskError } from '../api/errors.js';
import type { AnySerdes, SerdesContext } from '../api/serdes.js';
import { describeMisfit, lostInJson } from './exact-json.js';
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

/** What `encode` needs of a claim. */
interface Encoding {
  host: { task: { id: string }; limits: { maxResultBytes: number }; checksResults?: boolean };
  warn(message: string, key: string): void;
}

/** `orElse` ends the advice. */
export function warnOfLoss(
  run: Encoding,
  value: unknown,
  subject: () => string,
  orElse = ', or give it a serdes',
): void {
  const lost = lostInJson(value);
  if (!lost) return;
  const cure = CURES[lost.kind] ?? 'Use plain data';
  const message = `${subject()} ${describeMisfit(lost)}, which passes through JSON and does not arrive as one. ${cure}${orElse}.`;
  // The items of a map differ only in their numbers.
  run.warn(message, message.replace(/\d+/g, ''));
}

const CURES: Record<string, string> = {
  Date: 'Use its toISOString()',
  Map: 'Use [...map]',
  Set: 'Use [...set]',
  'instance of Response': 'Use its text() or json()',
};

/** Synchronous without a serdes, which is the common case. Fails with a `TaskError`, so it is never retried. */
export function encode(
  run: Encoding,
  source: Labelled,
  value: unknown,
  serdes: AnySerdes | undefined,
  verb = 'returned',
): string | undefined | Promise<string | undefined> {
  const { host } = run;
  const { maxResultBytes } = host.limits;
  const subject = (): string => `${capitalise(source.label)} ${verb}`;
  if (!serdes) {
    const json = toJson(value, maxResultBytes, subject);
    if (host.checksResults) warnOfLoss(run, value, subject);
    return json;
  }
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
