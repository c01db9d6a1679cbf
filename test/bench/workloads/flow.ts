import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inFlight } from '../statistics.js';
import type { Taskreel } from '../systems/taskreel.js';
import { alone } from './parking.js';
import type { Load, Sample, Workload } from './workload.js';

const TASK_MS = 3000;
const OWNERS = 10;
/** Under the gateway's default limit on one owner's requests. */
const CREATED_PER_SECOND = 800;
const PROVIDER = { limit: 20, perMs: 1000 };
const KILL_EVERY_MS = 4000;

function createMany(system: Taskreel, owner: number, count: number, type: string, input: object): Promise<unknown> {
  const start = performance.now();
  return inFlight(
    64,
    (index) => index < count,
    async (index) => {
      await sleep(Math.max(0, start + (1000 * index) / CREATED_PER_SECOND - performance.now()));
      await system.create(type, input, { owner });
    },
  );
}

/** Resolves once this many tasks have left their mark in a file, with the owner and the time of each. */
async function marks(system: Taskreel, file: string, count: number): Promise<{ owner: string; at: number }[]> {
  const lines = (): string[] => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
  await system.group.until(`${count} tasks`, async () => lines().length >= count, 250);
  return lines()
    .slice(0, count)
    .map((line) => ({ owner: line.split(' ')[0] ?? '', at: Number(line.split(' ')[1]) }));
}

async function behindBacklog(system: Taskreel, { size }: Load): Promise<Sample> {
  await createMany(system, 0, size, 'marked', { ms: TASK_MS });
  const waits: number[] = [];
  // Slots come free in waves, so the newcomers arrive at different moments of one.
  await Promise.all(
    [1, 2, 3, 4].map(async (owner) => {
      await sleep(((owner - 1) * TASK_MS) / 4);
      const createdAt = Date.now();
      const { result } = await system.create('marked', {}, { owner, wait: true });
      waits.push(Number(result) - createdAt);
    }),
  );
  return { figures: { 'task lengths to start, at worst': Math.max(...waits) / TASK_MS }, operations: size };
}

async function shares(system: Taskreel, { size }: Load): Promise<Sample> {
  const file = join(system.group.folder, 'shares');
  await system.group.end('worker', 'SIGTERM');
  for (let owner = 0; owner < OWNERS; owner++) await createMany(system, owner, size, 'marked', { ms: 500, file });
  system.startWorker();
  const firstHalf = await marks(system, file, (OWNERS * size) / 2);
  const counts = Array.from(
    { length: OWNERS },
    (_, at) => firstHalf.filter(({ owner }) => owner === `owner-${at}`).length,
  );
  const worst = Math.max(...counts.map((count) => Math.abs(count / (size / 2) - 1)));
  return { figures: { '% from an equal share, at worst': 100 * worst }, operations: firstHalf.length };
}

async function drain(system: Taskreel, { size }: Load): Promise<Sample> {
  const file = join(system.group.folder, `drain-${Date.now()}`);
  await system.group.end('worker', 'SIGTERM');
  await createMany(system, 0, size, 'marked', { file });
  system.startWorker();
  const all = await marks(system, file, size);
  const tookMs = (all.at(-1)?.at ?? NaN) - (all[0]?.at ?? NaN);
  return { figures: { 'tasks/s': (size * 1000) / tookMs }, operations: size };
}

async function throttled(system: Taskreel, { size }: Load): Promise<Sample> {
  const calls: { owner: string; at: number }[] = [];
  let refusals = 0;
  const provider = createServer((request, response) => {
    const at = performance.now();
    const full = at - (calls.at(-PROVIDER.limit)?.at ?? -Infinity) < PROVIDER.perMs;
    if (full) refusals++;
    else calls.push({ owner: request.url?.slice(1) ?? '', at });
    response.writeHead(full ? 429 : 200).end();
  });
  await once(provider.listen(0, '127.0.0.1'), 'listening');
  const input = { ...PROVIDER, port: (provider.address() as AddressInfo).port };
  const workers = ['worker', 'worker-2', 'worker-3'];
  workers.slice(1).forEach((name) => system.startWorker(name));
  await createMany(system, 0, size, 'throttled', input);
  await createMany(system, 1, size / 2, 'throttled', input);

  // Measured while both owners have a backlog.
  await sleep(3 * PROVIDER.perMs);
  const from = performance.now();
  const until = from + (0.6 * size * PROVIDER.perMs) / PROVIDER.limit;
  while (performance.now() < until) {
    await sleep(KILL_EVERY_MS * (0.5 + Math.random()));
    const victim = workers[Math.floor(Math.random() * workers.length)] ?? '';
    await system.group.end(victim, 'SIGKILL');
    system.startWorker(victim);
  }
  provider.close().closeAllConnections();
  const measured = calls.filter(({ at }) => at >= from && at < until);
  const figures = {
    '% of the limit': (100 * measured.length) / (0.6 * size),
    refusals,
    "% the second owner's": (100 * measured.filter(({ owner }) => owner === 'owner-1').length) / measured.length,
  };
  return { figures, operations: calls.length };
}

export const flowWorkloads: Workload[] = [
  {
    name: 'backlog',
    title: "Another owner's task, behind one owner's three-second tasks",
    operation: 'task',
    sizes: [2000, 20_000],
    once: true,
    systems: alone(behindBacklog),
  },
  {
    name: 'shares',
    title: 'Ten owners, each with a backlog',
    operation: 'task',
    sizes: [400],
    once: true,
    systems: alone(shares),
  },
  {
    name: 'drain',
    title: "One owner's backlog of instant three-step tasks",
    operation: 'task',
    sizes: [10_000],
    better: 'higher',
    systems: alone(drain),
  },
  {
    name: 'throttle',
    title: 'Calls to a provider that allows 20 a second, while three workers are killed',
    operation: 'call',
    sizes: [2000],
    once: true,
    systems: alone(throttled),
  },
];
