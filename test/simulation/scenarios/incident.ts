import { defineTask, TaskError } from '../../../libs/durable/index.js';
import { acceptBulkAction, setPaused } from '../../../libs/lifecycle/index.js';
import { Pauses } from '../../../libs/store/pauses.js';
import { Registry } from '../../../libs/store/registry.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const OWNER = 'ines';
const TYPE = 'outage';
const allow = async () => true;

/** Tasks fail, and an operator pauses their type, retries them twice over in bulk, and resumes it. */
export const incident: Scenario = {
  outcomes: ['retried in bulk', 'start held by a pause'],
  join(scene) {
    const { world, ledger, installation } = scene;
    const { random } = world;
    if (!random.chance(0.2)) return undefined;
    const { names } = ledger;
    const retries = new Map<string, Set<string>>();
    const bulkActions = new Map<string, { total: number; done: number; skipped: number; endedAt?: number }>();
    /** Every service has had time to learn of the pause, and no resume has been sent. */
    let paused = false;
    const heldBack = new Set<Life>();

    const outage = defineTask({
      type: TYPE,
      async run({ fails }: { fails: boolean }) {
        if (fails) throw new TaskError('The provider is down.', { code: 'OUTAGE' });
      },
    });
    const create = (clientRequestId: string, fails: boolean) =>
      scene.create({ ownerId: OWNER, clientRequestId, type: TYPE, input: { fails }, tags: [fails ? 'first' : 'new'] });
    const pause = (to: boolean) => installation.request(({ store }) => setPaused(store, TYPE, to));

    async function retryAll(clientRequestId: string, createdBefore: string): Promise<void> {
      const request = { clientRequestId, action: 'retry', filter: { errorCode: 'OUTAGE', createdBefore } } as const;
      const { bulk } = await installation.request(({ store }) =>
        acceptBulkAction(store, { ...request, operatorId: 'root', mayAccess: allow, mayRetry: allow }),
      );
      while (bulkActions.get(bulk.id)?.endedAt === undefined) await world.sleep(500);
      const { total, done, skipped } = bulkActions.get(bulk.id)!;
      world.check(done + skipped === total, 'bulk', () => `${done} done and ${skipped} skipped of ${total}`);
    }

    return {
      tasks: [outage],
      settings: { taskRetentionMs: 15_000 },
      async play() {
        const failing = await Promise.all(['a', 'b', 'c'].map((id) => create(id, true)));
        for (const life of failing) await ledger.until(life, () => life.terminal);
        const before = new Date(Math.max(...failing.map(({ record }) => record.createdAt)) + 1).toISOString();
        await pause(true);
        await Promise.all([retryAll('one', before), retryAll('two', before)]);
        await world.sleep(4000);
        paused = true;
        await create('during', false);
        await world.sleep(random.span(5000));
        paused = false;
        await pause(false);
      },
      // A pause that its client had given up on may land after the resume.
      whenCalm: () => pause(false),
      onCreated(life) {
        const { type, retryOf, id } = life.record;
        if (type !== TYPE) return;
        if (paused) heldBack.add(life);
        if (!retryOf) return;
        life.attended = true;
        const known = retries.get(retryOf.taskId) ?? new Set();
        retries.set(retryOf.taskId, known.add(id));
        world.check(known.size === 1, 'bulk', () => `${retryOf.taskId} was retried ${known.size} times`);
        world.count('retried in bulk');
      },
      onClaim: (life) => world.check(!paused || !heldBack.has(life), 'pause', () => `${life.name} started in a pause`),
      onStored({ subject, data }) {
        if (subject.startsWith(`${names.lines.prefix}paused-`)) world.count('start held by a pause');
        if (!subject.startsWith(`${names.bulk.prefix}action.`)) return;
        const bulk = JSON.parse(String(data));
        bulkActions.set(bulk.id, bulk);
      },
      explains: ({ record }, { payload }) => record.type === TYPE && payload.code === 'OUTAGE',
    };
  },
  sabotages: {
    'pause-holds-nothing': { breaks: 'pause', plant: () => replace(Pauses.prototype, { holds: async () => false }) },
    'bulk-retry-has-no-fixed-id': {
      breaks: 'bulk',
      plant() {
        const { find } = Registry.prototype;
        return replace(Registry.prototype, {
          async find(this: Registry, life: { id: string; life: string }) {
            const task = await find.call(this, life);
            return task?.type === TYPE && task.end ? { ...task, secret: String(Math.random()) } : task;
          },
        });
      },
    },
  },
};
