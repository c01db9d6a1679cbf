import { RefusalError, type TaskRecord } from '../../../libs/core/index.js';
import { Inheritance } from '../../../libs/core/retry/inheritance.js';
import { defineTask, retryPresets, StepSemantics } from '../../../libs/durable/index.js';
import { answerQuestion, retryTask } from '../../../libs/lifecycle/index.js';
import { Registry } from '../../../libs/store/registry.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const OWNER = 'erin';
const GENERATIONS = 2;
const ONCE = { semantics: StepSemantics.AtMostOncePerRetry, retryStrategy: retryPresets.noRetry };

/** An owner approves a payment, stops it at any moment, and retries it twice at once, and then each of those. */
export const retries: Scenario = {
  outcomes: ['retry given an answer', 'retry asked again', 'started step held back'],
  join(scene) {
    const { world, ledger } = scene;
    const { random } = world;
    if (!random.chance(0.15)) return undefined;
    const paid = new Set<string>();
    const asked = (life: Life) => life.events.find(({ type }) => type === 'TASK_SUSPENDED');

    const payment = defineTask({
      type: 'payment',
      async run(_: unknown, ctx) {
        const { suspendId } = await ctx.suspend('review', { reasonCode: 'pay', allowedActions: ['approve'] });
        await ctx.wait({ seconds: 1 });
        const pay = (): Promise<void> => {
          world.check(!paid.has(suspendId), 'invariant 11', () => `${ctx.task.id} paid again on ${suspendId}`);
          paid.add(suspendId);
          return world.sleep(1500);
        };
        await ctx.step('pay', pay, ONCE);
        throw new Error('No receipt.');
      },
    });

    async function attend(life: Life, generation: number): Promise<void> {
      life.attended = true;
      const stirred = () => asked(life) ?? life.entries.find(({ kind, id }) => kind === 'start' && id !== '1');
      await ledger.until(life, stirred);
      const suspendId = asked(life)?.payload.suspendId;
      if (life.record.retryOf && stirred()) world.count(suspendId ? 'retry asked again' : 'retry given an answer');
      const action = { suspendId, actionType: 'approve', clientActionId: 'yes' };
      if (suspendId)
        await unlessRefused(scene.act(life, (store, task) => answerQuestion(store, task, action, () => {})));
      const goal = random.pick(['2', '3']);
      await ledger.until(life, () => life.entries.find(({ id }) => id === goal));
      await world.sleep(random.span(1000));
      await scene.cancel(life, 'second thoughts');
      await ledger.until(life, () => undefined);
      if (generation === GENERATIONS) return;
      await Promise.all(
        ['a', 'b'].map(async (branch) => {
          const request = { clientRequestId: life.record.clientRequestId + branch };
          const retry = await unlessRefused(scene.act(life, (store, task) => retryTask(store, task, request)));
          if (retry) await attend(ledger.lives.get(retry.task.life)!, generation + 1);
        }),
      );
    }

    return {
      tasks: [payment],
      play: async () =>
        attend(await scene.create({ ownerId: OWNER, clientRequestId: 'r', type: 'payment', input: {} }), 0),
      explains: ({ record }) => record.type === 'payment',
      onEntry({ record }, entry) {
        const heldBack =
          record.retryOf && entry.kind === 'finish' && entry.error?.message.includes('before this retry');
        if (heldBack) world.count('started step held back');
      },
    };
  },
  sabotages: {
    'answers-for-every-retry': {
      breaks: 'invariant 11',
      plant() {
        const { amend } = Registry.prototype;
        return replace(Registry.prototype, {
          amend(this: Registry, known: TaskRecord, change: (task: TaskRecord) => Partial<TaskRecord> | undefined) {
            const claim = change({ ...known, answersFor: undefined, retriedAs: undefined });
            return claim?.answersFor ? Promise.resolve({ ...known, ...claim }) : amend.call(this, known, change);
          },
        });
      },
    },
    'started-step-forgotten': {
      breaks: 'invariant 11',
      plant: () =>
        replace(Inheritance.prototype, { take: (id: string, shape: object) => ({ ...shape, id, keyId: id }) }),
    },
  },
};

/** Retention may have purged the task first. */
function unlessRefused<Answer>(request: Promise<Answer>): Promise<Answer | undefined> {
  return request.catch((error: unknown) => (error instanceof RefusalError ? undefined : Promise.reject(error)));
}
