import type { Scenario } from '../scenario.js';
import type { Scene } from '../scene.js';
import { Customer } from './customer.js';
import { tasksOf, type Order } from './orders.js';

const TASKS = 6;
const LEAF_KINDS = ['steps', 'stream', 'map', 'wait'] as const;
const KINDS = [...LEAF_KINDS, 'stream', 'question', 'race', 'callback', 'signals', 'parent'] as const;

/** The everyday load: tasks of every kind, whose owners watch, answer, move, cancel and delete them. */
export const customers: Scenario = {
  outcomes: [
    ...['question answered', 'question expired', 'question withdrawn', 'callback answered', 'callback expired'],
    ...['rival answer refused', 'signal accepted', 'wait ended', 'children returned', 'event seen'],
    ...['move accepted', 'task deleted'],
  ],
  join(scene) {
    const { world } = scene;
    return {
      tasks: tasksOf(scene),
      play: () =>
        Promise.all(
          Array.from({ length: TASKS }, async (_, index) => {
            const customer = customerFor(scene, index % 2 ? 'alice' : 'bob');
            await world.sleep(world.random.span(8000));
            // Two owners use each id.
            await customer.create(`request${index >> 1}`);
            await customer.attend();
          }),
        ),
      onEvent(_, { type, payload }) {
        if (type === 'TASK_SUSPENSION_CLOSED' && payload.reason === 'withdrawn') world.count('question withdrawn');
      },
      // A parent fails with its child, whose own end needs a cause.
      explains: ({ record }, { type }) =>
        type === 'TASK_FAILED' &&
        [...scene.ledger.lives.values()].some(
          (child) => child.record.parent?.life === record.life && child.terminal?.type === 'TASK_FAILED',
        ),
    };
  },
};

function customerFor(scene: Scene, ownerId: string): Customer {
  const { random } = scene.world;
  const orderOf = (kind: Order['kind']): Order => ({
    kind,
    ms: random.chance(0.5) ? random.pick([200 + random.span(4000), random.between(1000, 4000)]) : undefined,
    padding: random.chance(0.25) ? 'x'.repeat(2500) : '',
  });
  const type = random.pick(['mixed', 'mixed', 'mixed', 'limited', 'limited', 'timed']);
  const kind = type === 'timed' && random.chance(0.4) ? 'idle' : random.pick(KINDS);
  const order = { ...orderOf(kind), child: kind === 'parent' ? orderOf(random.pick(LEAF_KINDS)) : undefined };
  // A parent in the line of its own child would wait for ever.
  return new Customer(scene, ownerId, kind === 'parent' && type === 'limited' ? 'mixed' : type, order);
}
