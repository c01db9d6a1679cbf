import { ok, strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { inFlight, percentile, timed } from '../statistics.js';
import { Taskreel, type Task } from '../systems/taskreel.js';
import { alone, park, parkOne, resume, view } from './parking.js';
import { checkedCount, throughput, WARM_UP_ROUNDS } from './steps.js';
import type { Load, Prepare, Sample, Workload } from './workload.js';

const PROBES = 200;
/** Three minutes at 2,000 MB. */
const IDLE_MS_PER_MB = 90;

/** Two installations take turns, one with no task parked: a before and an after would measure the machine's drift. */
function beside(parks: boolean): Prepare {
  return async (setup, { size, seconds }) => {
    const system = await Taskreel.start({ ...setup, concurrency: 2000 });
    const parked = await park(system, parks ? size : 0);
    await throughput(system, { size: 64, seconds: seconds * WARM_UP_ROUNDS });
    return async () => {
      const { figures, operations } = await throughput(system, { size: 64, seconds });
      const task = parked.shift();
      if (task) await resume(system, task);
      return { figures: { ...figures, 'MB in the worker': system.group.residentKb('worker') / 1024 }, operations };
    };
  };
}

async function stored(system: Taskreel, { size }: Load): Promise<Sample> {
  const kept: (Task & { conversationId: string })[] = [];
  const every = Math.ceil(size / PROBES);
  await inFlight(
    128,
    (index) => index < size,
    async (index) => {
      const conversationId = `conversation-${index}`;
      const task = await system.create('count', { from: index, steps: 0 }, { wait: true, conversationId });
      strictEqual(task.result, index);
      if (index % every === 0) kept.push({ ...task, conversationId });
    },
  );
  const p95 = async (call: (task: (typeof kept)[number]) => Promise<unknown>): Promise<number> => {
    const times: number[] = [];
    for (const task of kept) times.push(await timed(() => call(task)));
    return percentile(times, 95);
  };
  const get = async (task: Task): Promise<void> => strictEqual((await view(system, task)).status, 'COMPLETED');
  const read = async (path: string, { headers }: Task, expected: string): Promise<void> => {
    const answer = JSON.stringify(await system.http.json(`/api/v1${path}`, undefined, headers));
    ok(answer.includes(expected), `${path} answered ${answer}`);
  };
  const figures = {
    'ms get p95': await p95(get),
    'ms list p95': await p95((task) => read('/tasks', task, 'COMPLETED')),
    'ms task-status p95': await p95((task) =>
      read(`/conversations/${task.conversationId}/task-status`, task, task.taskId),
    ),
    'ms create p95': await p95(async (task) =>
      ok(
        (await system.create('count', { from: 0, steps: 0 }, { conversationId: `after-${task.conversationId}` }))
          .taskId,
      ),
    ),
    'ms active-session p95': await activeSession(system, kept.length),
    'MB in the broker': system.group.residentKb('broker') / 1024,
  };
  const [oldest] = kept;
  ok(oldest);
  await system.group.end('broker', 'SIGKILL');
  const restartMs = await timed(() => {
    system.startBroker();
    return system.group.until('the broker', () => get(oldest));
  });
  await p95(get);
  return { figures: { ...figures, 'ms to restart': restartMs }, operations: size };
}

/** The route answers only for a conversation whose task has not ended. */
async function activeSession(system: Taskreel, probes: number): Promise<number> {
  const { taskId, headers } = await system.create('parked', {}, { conversationId: 'active' });
  const times = await inFlight(
    1,
    (index) => index < probes,
    async () => {
      const answer = await system.http.json('/api/v1/conversations/active/active-session', undefined, headers);
      ok(JSON.stringify(answer).includes(taskId));
    },
  );
  return percentile(times, 95);
}

async function coldLog(system: Taskreel, { size }: Load): Promise<Sample> {
  const task = await parkOne(system, { steps: 10 });
  await inFlight(
    8,
    (index) => index < size,
    async () => {
      strictEqual((await system.create('bulk', { writes: 250, bytes: 4000 }, { wait: true })).result, 250);
    },
  );
  await sleep(size * IDLE_MS_PER_MB);
  let resumed = false;
  const others = inFlight(
    4,
    () => !resumed,
    (index) => checkedCount(system, index, 1),
  );
  const resuming = sleep(500).then(() => timed(() => resume(system, task, 10)));
  const [times, resumeMs] = await Promise.all([others, resuming.finally(() => (resumed = true))]);
  return {
    figures: { 'ms for the slowest other task': percentile(times, 100), 'ms to resume': resumeMs },
    operations: size,
  };
}

export const storageWorkloads: Workload[] = [
  {
    name: 'parked',
    title: 'Parked tasks, and three-step tasks beside them',
    operation: 'task',
    sizes: [10_000, 100_000],
    better: 'higher',
    systems: { taskreel: beside(true), 'none-parked': beside(false) },
  },
  {
    name: 'stored',
    title: 'Stored tasks',
    operation: 'stored task',
    sizes: [100_000, 1_000_000],
    once: true,
    systems: alone(stored),
  },
  {
    name: 'cold-log',
    title: 'MB of idle log behind a task that resumes',
    operation: 'MB',
    sizes: [200, 2000],
    once: true,
    systems: alone(coldLog),
  },
];
