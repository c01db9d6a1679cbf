import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { storeOf } from '../support/store.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();

/** One worker with one slot, which the task named "blocker" holds until `release`. */
async function oneSlot() {
  const gate = latch();
  const started: string[] = [];
  const job = defineTask({
    type: 'job',
    async run({ name, ask }: { name: string; ask?: boolean }, ctx) {
      if (ask) await ctx.suspend('review', question);
      await ctx.step('work', async () => {
        started.push(name);
        await (name === 'blocker' ? gate.opened : new Promise((resolve) => setTimeout(resolve, 110)));
      });
    },
  });
  const stack = await start({ tasks: [job], settings: { concurrency: 1 } });
  const store = await storeOf(stack.settings);
  let held = 0;
  async function create(ownerId: string, name: string, fields?: object): Promise<string> {
    const body = { clientRequestId: name, taskType: 'job', input: { name }, ...fields };
    return (await stack.request('/tasks', { body, token: await stack.token(ownerId) })).body.taskId;
  }
  return {
    ...{ stack, store, started, release: gate.open },
    async block() {
      await stack.create('job', { name: 'blocker' });
      await eventually(() => expect(started).toContain('blocker'));
    },
    async queue(...tasks: Parameters<typeof create>[]) {
      const ids = [];
      for (const task of tasks) ids.push(await create(...task));
      held += tasks.length;
      await eventually(async () => expect(await store.turns.backlog('job', '1')).toBe(held));
      return ids;
    },
    async order(count: number) {
      await eventually(() => expect(started).toHaveLength(count + 1));
      return started.slice(1);
    },
  };
}

it("gives owners turns, whatever priority one of them asks for, and orders each owner's tasks by priority", async () => {
  const { stack, store, block, queue, release, order } = await oneSlot();
  await stack.addOrchestrator();
  await block();
  await queue(['ann', 'a-low', { priority: -1 }]);
  const [waiting] = await queue(
    ['ann', 'a-plain'],
    ['ann', 'a-high', { priority: 9 }],
    ['ann', 'a-next', { priority: 8 }],
  );
  await queue(['bob', 'b-plain']);
  await queue(['bob', 'b-later']);
  const detail = await stack.request(`/tasks/${waiting}`, { token: stack.operator });
  expect(detail.body.waitingOn).toEqual([{ kind: 'turn' }]);
  release();
  expect(await order(6)).toEqual(['a-high', 'b-plain', 'a-next', 'b-later', 'a-plain', 'a-low']);
  await eventually(async () => expect(await store.held.isEmpty()).toBe(true));
});

it('runs a task that was just answered ahead of new starts', async () => {
  const { stack, store, block, queue, release, order } = await oneSlot();
  const asking = await stack.create('job', { name: 'answered', ask: true });
  await stack.events(asking, 'TASK_SUSPENDED');
  await block();
  await queue(['ann', 'first', { priority: 5 }], ['bob', 'second']);
  await stack.approve(asking);
  await eventually(async () => expect(await store.turns.backlog('job', '1')).toBe(3));
  release();
  expect((await order(3))[0]).toBe('answered');
});

it('goes on with another orchestrator, and starts each task once', async () => {
  const { stack, block, queue, release, order } = await oneSlot();
  await block();
  await queue(['ann', 'one'], ['ann', 'two'], ['ann', 'three']);
  await stack.orchestrator?.stop();
  await stack.addOrchestrator();
  release();
  expect(await order(3)).toEqual(['one', 'two', 'three']);
});

it('holds nothing back while workers keep up', async () => {
  const quick = defineTask({ type: 'quick', run: (_, ctx) => ctx.step('only', () => 1) });
  const stack = await start({ tasks: [quick] });
  const { broker, names, held } = await storeOf(stack.settings);
  const written = () =>
    Promise.all([names.held, names.work].map(async ({ name }) => (await broker.streamSize(name)).lastSequence));
  // The first may come before the worker asks for any.
  await stack.run('quick');
  await eventually(async () => expect(await held.isEmpty()).toBe(true));
  const [heldBefore, workBefore] = await written();
  for (let count = 0; count < 10; count++) await stack.run('quick');
  expect(await written()).toEqual([heldBefore, workBefore! + 10]);
});

it('refuses a priority that is no whole number within bounds', async () => {
  const { stack } = await oneSlot();
  for (const priority of [1.5, 1001, -1001, 'high']) {
    const { status, body } = await stack.request('/tasks', {
      body: { clientRequestId: 'x', taskType: 'job', priority },
    });
    expect([status, body.details.errors[0].path]).toEqual([422, 'priority']);
  }
});
