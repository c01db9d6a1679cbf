import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { onTestFinished } from 'vitest';
import type { WebhookEvent } from '../../protocol/webhooks.js';

export const secretOf = (letter: string) => `whsec_${Buffer.alloc(32, letter).toString('base64')}`;

export interface Received {
  id: string;
  at: number;
  body: string;
  headers: Record<string, string>;
  /** Throws unless the library accepts the signature. */
  verify(secret?: string): WebhookEvent;
}

/** A receiver on loopback, which ends with the test. Set `answer` to change what it does. */
export async function startReceiver() {
  const received: Received[] = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const headers = request.headers as Record<string, string>;
    const verify = (secret = secretOf('a')) => new Webhook(secret).verify(body, headers) as WebhookEvent;
    received.push({ id: headers['webhook-id']!, at: Date.now(), body, headers, verify });
    receiver.answer(response);
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/hook?key=private-key`;
  const receiver = {
    received,
    settings: { webhookUrl: url, webhookSecret: [secretOf('a')] },
    answer: (response: ServerResponse): unknown => response.writeHead(204).end(),
  };
  return receiver;
}
