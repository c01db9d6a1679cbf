import { expect, onTestFinished } from 'vitest';
import WebSocket from 'ws';
import { emptyTaskView, reduceTask, TaskreelClient } from '../../libs/client/index.js';
import type { ClientOptions, Connection, ObserveOptions, TaskEvent } from '../../libs/client/index.js';
import { mintToken } from '../support/api.js';
import { startFaultProxy } from '../support/fault-proxy.js';

/** Deadlines that never pass by accident. A test that needs one to pass shortens that one. */
const TIMING = { greetingMs: 50_000, minBackoffMs: 5, maxBackoffMs: 50, climbMs: 600_000, pollIntervalMs: 20 };

export const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 45_000, interval: 10 });

export function clientAt(baseUrl: string, options: Partial<ClientOptions> = {}) {
  const timing = { ...TIMING, ...options.timing };
  return new TaskreelClient({ baseUrl, WebSocket, token: () => mintToken(), ...options, timing });
}

/** A client whose every byte passes a fault proxy, which closes with the test. */
export async function behindProxy(gatewayUrl: string, options?: Partial<ClientOptions>) {
  const proxy = await startFaultProxy(gatewayUrl);
  onTestFinished(() => proxy.close());
  return { proxy, client: clientAt(proxy.url, options) };
}

/** Observes a task in the background, and keeps all that it sees. */
export function view(client: TaskreelClient, taskId: string, options: ObserveOptions = {}) {
  const events: TaskEvent[] = [];
  const connections: Connection[] = [];
  const controller = new AbortController();
  onTestFinished(() => controller.abort());

  const done = (async () => {
    const all = { signal: controller.signal, onConnection: (now: Connection) => connections.push(now), ...options };
    for await (const event of client.observe(taskId, all)) events.push(event);
    return events;
  })();
  done.catch(() => undefined);

  return {
    events,
    connections,
    done,
    text: () => reduceTask(emptyTaskView, events).text.say ?? '',
    transport: () => connections.at(-1)?.transport,
    leave: () => controller.abort(),
  };
}
