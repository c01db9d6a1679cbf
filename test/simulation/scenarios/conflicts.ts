import { defineTask } from '../../../libs/durable/index.js';
import { ConflictError, type SlotChange } from '../../../libs/lifecycle/index.js';
import { WaitingLines } from '../../../libs/store/index.js';
import { Admission } from '../../../services/orchestrator/admission.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const RULES = {
  reject: { onConflict: 'reject' },
  replace: { onConflict: 'replace' },
  release: { whileParked: 'release' },
} as const;

interface Input {
  room: 'stormy' | 'calm';
  seconds: number;
}

/** Two owners contend for one slot, which refuses, replaces, or is given up at each park. */
export const conflicts: Scenario = {
  outcomes: ['refused in a conflict', 'replaced', 'ran beside a parked task'],
  join(scene) {
    const { world, ledger } = scene;
    const { random } = world;
    if (!random.chance(0.36)) return undefined;
    const rule = random.pick(['reject', 'replace', 'release'] as const);
    const rivals = ({ record }: Life) =>
      [...ledger.lives.values()].filter(
        (it) => it.record.line?.id === record.line?.id && it.record.life !== record.life,
      );
    const contender = defineTask({
      type: 'contender',
      concurrency: { limit: 1, key: 'input.room', ...RULES[rule] },
      async run({ seconds }: Input, ctx) {
        try {
          await ctx.wait({ seconds });
        } finally {
          await ctx.step('tidy', () => world.sleep(700));
        }
      },
    });
    async function create(ownerId: string, clientRequestId: string, input: Input): Promise<Life | undefined> {
      try {
        return await scene.create({ ownerId, clientRequestId, type: 'contender', input });
      } catch (error) {
        if (!(error instanceof ConflictError) || rule !== 'reject') throw error;
        const { inTheWay } = error;
        const another = inTheWay.type === 'contender' && inTheWay.clientRequestId !== clientRequestId;
        world.check(
          another,
          'conflicts',
          () => `${clientRequestId} was refused because of ${inTheWay.clientRequestId}`,
        );
        world.count('refused in a conflict');
        return undefined;
      }
    }

    return {
      tasks: [contender],
      play: () =>
        Promise.all(
          [1, 2, 3, 4].map(async (number) => {
            await world.sleep(random.span(5000));
            await create(random.pick(['judy', 'judy', 'ken']), `rival ${number}`, { room: 'stormy', seconds: 2 });
          }),
        ),
      async whenCalm() {
        if (rule === 'release') return;
        // Calls that the faults had slowed are over by then.
        await world.sleep(5000);
        const both = await Promise.all(
          ['one', 'two'].map((name) => create('judy', name, { room: 'calm', seconds: 900 })),
        );
        const left = () => both.filter((life) => life && !life.terminal);
        for (let waitedMs = 0; left().length > 1 && waitedMs < 60_000; waitedMs += 500) await world.sleep(500);
        world.check(left().length < 2, 'conflicts', () => `two tasks stand under the rule "${rule}"`);
        for (const life of left()) await scene.cancel(life!, 'enough');
      },
      onClaim(life) {
        if (life.record.type !== 'contender') return;
        const started = rivals(life).filter(({ terminal, mark }) => !terminal && mark);
        if (started.length > 0) world.count('ran beside a parked task');
      },
      explains(life, { payload }) {
        if (rule !== 'replace' || payload.reason !== 'replaced' || life.record.type !== 'contender') return false;
        world.count('replaced');
        return rivals(life).some(({ record }) => record.ownerId === life.record.ownerId);
      },
    };
  },
  sabotages: {
    'conflicts-unseen': {
      breaks: 'conflicts',
      plant: () => replace(WaitingLines.prototype, { ahead: async () => [] }),
    },
    'wakes-without-a-slot': {
      breaks: 'the concurrency limit',
      plant() {
        const { changeSlot } = Admission.prototype;
        return replace(Admission.prototype, {
          async changeSlot(this: Admission, change: SlotChange) {
            const { tasks, work } = this['store'];
            const task = change.wanted ? await tasks.find(change.task) : undefined;
            await (task ? work.enqueue(task, change.park) : changeSlot.call(this, change));
          },
        });
      },
    },
  },
};
