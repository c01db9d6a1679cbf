import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { startLocalStack } from '../support/local-stack.js';

it('takes the rest of a refused body from a client that asked for a close, and only then closes', async () => {
  const stack = await startLocalStack({ tasks: [] });
  onTestFinished(() => stack.stop());
  const body = Buffer.alloc(16 * 1024 * 1024);
  const socket = connect({ host: '127.0.0.1', port: Number(new URL(stack.url).port), allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  socket.write(
    `POST /api/v1/tasks HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer ${await stack.token()}\r\n` +
      `Connection: close\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 413/);

  const ended = once(socket.resume(), 'end');
  const sent = new Promise((resolve) => socket.write(body, resolve));
  expect((await Promise.all([sent, ended]))[0]).toBeFalsy();
});
