import { createHash } from 'node:crypto';
import type { Attachment } from '../durable/api/durable-context.js';

export interface TestAttachment {
  name: string;
  /** Text is encoded as UTF-8. */
  content: string | Uint8Array;
  contentType?: string;
}

export function toAttachment({ name, content, contentType = 'application/octet-stream' }: TestAttachment): Attachment {
  const bytes = typeof content === 'string' ? new TextEncoder().encode(content) : new Uint8Array(content);
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  return { name, contentType, sizeBytes: bytes.length, sha256, stream: () => new Blob([bytes]).stream() };
}
