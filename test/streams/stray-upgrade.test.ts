import { once } from 'node:events';
import { expect, it } from 'vitest';
import WebSocket from 'ws';
import { startLocalStack } from '../support/local-stack.js';

it('still stops after upgrades to addresses that only end like the WebSocket route', async () => {
  const stack = await startLocalStack({ orchestrator: false });
  for (const path of ['/elsewhere/api/v1/tasks/ws', '/api/v2/tasks/ws', '/api//v1/tasks/ws', '/%zz/tasks/ws']) {
    const [error] = await once(new WebSocket(stack.url.replace('http', 'ws') + path), 'error');
    expect(error.message).toMatch(/response: 40[04]/);
  }
  await stack.stop();
});
