import { Rota } from '../../../libs/core/index.js';
import { defineTask } from '../../../libs/durable/index.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const BACKLOG = 30;
/** Two slots on each of at most three workers. */
const SLOTS = 6;

/** One owner has a backlog, through the faults and after them. Another's task takes one of the next free slots. */
export const turns: Scenario = {
  outcomes: ['held back', 'passed a backlog'],
  join(scene) {
    const { world, ledger } = scene;
    if (!world.random.chance(0.12)) return undefined;
    const { held, work } = ledger.names;
    const create = (ownerId: string, clientRequestId: string) =>
      scene.create({ ownerId, clientRequestId, type: 'chore', input: {} });
    const createMany = (name: string, length: number) =>
      Promise.all(Array.from({ length }, (_, at) => create('frank', `${name} ${at}`)));
    let newcomer: Life | undefined;
    /** Counted from when an orchestrator has queued the newcomer. */
    let startedAhead: number | undefined;
    let backlog: Life[] = [];

    return {
      settings: { concurrency: 2 },
      tasks: [defineTask({ type: 'chore', run: (_: unknown, ctx) => ctx.step('toil', () => world.sleep(1500)) })],
      play: () => createMany('early', 8),
      async whenCalm() {
        backlog = await createMany('late', BACKLOG);
        await world.sleep(1000);
        await create('grace', 'only');
      },
      onCreated(life) {
        if (life.record.ownerId === 'grace') newcomer = life;
      },
      onStored({ subject, data }) {
        if (subject.startsWith(held.prefix)) world.count('held back');
        const queued = subject.startsWith(held.prefix) || subject.startsWith(`${work.prefix}run.`);
        if (queued && newcomer && String(data).includes(newcomer.record.life)) startedAhead ??= 0;
      },
      onClaim(life) {
        if (startedAhead === undefined || life.record.type !== 'chore' || life.claims.size > 1) return;
        if (life !== newcomer) return void startedAhead++;
        world.check(startedAhead <= 2 * SLOTS, 'invariant 13', () => `${startedAhead} tasks of one owner went ahead`);
        if (backlog.some(({ claims }) => claims.size === 0)) world.count('passed a backlog');
      },
    };
  },
  sabotages: {
    'no-turns': {
      breaks: 'invariant 13',
      plant() {
        const { add } = Rota.prototype;
        return replace(Rota.prototype, {
          add(this: Rota<unknown>, _owner: string, rank: number, entry: unknown) {
            add.call(this, 'everyone', rank, entry);
          },
        });
      },
    },
  },
};
