import { ok } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { inFlight, timed } from '../statistics.js';
import type { Task, Taskreel } from '../systems/taskreel.js';
import { alone, park, parkOne, signal } from './parking.js';
import type { Load, Sample, Workload } from './workload.js';

const TOKENS = 1000;

function watch(system: Taskreel, { taskId, headers }: Task): Promise<WebSocket> {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(`ws://127.0.0.1:${system.http.port}/api/v1/tasks/ws`, { headers });
    socket.on('open', () => socket.send(JSON.stringify({ action: 'subscribe', taskId })));
    socket.on('message', (data: Buffer) => data.includes('SUBSCRIPTION_CONFIRMED') && resolve(socket));
    socket.on('error', reject).on('close', (code) => reject(new Error(`A watcher was closed with ${code}.`)));
  });
}

async function idle(system: Taskreel, { size, seconds }: Load): Promise<Sample> {
  const tasks = await park(system, size);
  const before = system.group.residentKb('gateway');
  const sockets: WebSocket[] = [];
  await inFlight(
    32,
    () => tasks.length > 0,
    async () => {
      const task = tasks.pop();
      if (task) sockets.push(await watch(system, task));
    },
  );
  await sleep(seconds * 1000);
  const after = system.group.residentKb('gateway');
  ok(
    sockets.every((socket) => socket.readyState === WebSocket.OPEN),
    'An idle watcher was dropped.',
  );
  for (const socket of sockets) socket.terminate();
  return { figures: { 'kB a watcher': (after - before) / size, 'MB in the gateway': after / 1024 }, operations: size };
}

async function fanOut(system: Taskreel, { size }: Load): Promise<Sample> {
  const task = await parkOne(system, { tokens: TOKENS });
  const ends: Promise<void>[] = [];
  const open = (): Promise<void> =>
    new Promise((onOpen, reject) => {
      const end = system.http.follow(`${task.path}/events/stream`, TOKENS, { headers: task.headers, onOpen });
      end.catch(reject);
      ends.push(end);
    });
  // All watchers have one owner, whose default rate limit is 1,000 requests a second.
  await inFlight(
    8,
    (index) => index < size,
    () => Promise.all([open(), sleep(10)]),
  );
  const ms = await timed(() => Promise.all([signal(system, task), ...ends]));
  return { figures: { 'deliveries/s': (size * TOKENS * 1000) / ms }, operations: size * TOKENS };
}

export const watcherWorkloads: Workload[] = [
  {
    name: 'watchers',
    title: 'Idle WebSocket watchers, each of its own task',
    operation: 'watcher',
    sizes: [1000, 10_000],
    once: true,
    systems: alone(idle, 2000),
  },
  {
    name: 'fan-out',
    title: 'Watchers of one task that writes 1,000 tokens',
    operation: 'delivery',
    sizes: [100, 1000],
    systems: alone(fanOut),
  },
];
