import { createHmac, randomUUID } from 'node:crypto';

const MIN_KEY_BYTES = 16;
const BASE64_PREFIX = 'whsec_';

/** A secret is text, or `whsec_` and base64 as Standard Webhooks writes it. A file's last newline is not part of it. */
export function signingKey(secret: string | undefined): Buffer {
  const text = secret?.trim() ?? '';
  const key = text.startsWith(BASE64_PREFIX)
    ? Buffer.from(text.slice(BASE64_PREFIX.length), 'base64')
    : Buffer.from(text);
  if (key.length >= MIN_KEY_BYTES) return key;
  throw new TypeError(
    `The secret of an HTTP executor has ${key.length} bytes; it needs at least ${MIN_KEY_BYTES}. ` +
      'Make one with: echo "whsec_$(openssl rand -base64 32)"',
  );
}

/** Signs as Standard Webhooks does, so that a server in any language has a library to check it with. */
export function signatureHeaders(key: Buffer, body: Buffer): Record<string, string> {
  const id = randomUUID();
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64');
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` };
}
