// Temporal's workflow sandbox loads this file.
import { formatBytes } from '../../../protocol/format-bytes.js';
import { validationError } from '../../flows/flow-error.js';

/** A little under the server's default of 2 MiB. */
const MAX_PAYLOAD_BYTES = 2_000_000;

/** Temporal's own refusal would name neither the step nor the remedy. */
export function checkPayload(subject: string, value: unknown): void {
  const { length } = value instanceof Uint8Array ? value : new TextEncoder().encode(JSON.stringify(value ?? null));
  if (length <= MAX_PAYLOAD_BYTES) return;
  throw validationError(
    `${subject} takes ${formatBytes(length)}; the limit on Temporal is ${formatBytes(MAX_PAYLOAD_BYTES)}. Store the value elsewhere and keep a reference.`,
  );
}
