import { RefusalError, type TaskRef } from '../../../libs/core/index.js';
import { defineTask } from '../../../libs/durable/index.js';
import { unfinishedLine } from '../../../libs/lifecycle/index.js';
import { WaitingLines } from '../../../libs/store/index.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const OWNER = 'dave';
const REQUESTS = ['a', 'b', 'c'];

/** An owner asks for more tasks than it may have unfinished, and asks again until each has been accepted. */
export const unfinished: Scenario = {
  outcomes: ['limit reached: unfinished tasks'],
  join(scene) {
    const { world, ledger, server } = scene;
    const { random } = world;
    if (!random.chance(0.2)) return undefined;
    const maxUnfinished = random.between(1, 2);
    const { lines } = ledger.names;
    const line = `${lines.prefix}${unfinishedLine(OWNER)}.`;
    let entered = 0;

    async function insist(clientRequestId: string): Promise<void> {
      for (;;) {
        await world.sleep(random.span(3000));
        try {
          await scene.create({ ownerId: OWNER, clientRequestId, type: 'counted', input: {}, maxUnfinished });
          return;
        } catch (error) {
          if (!(error instanceof RefusalError) || error.code !== 'TOO_MANY_UNFINISHED') throw error;
          world.check(entered > maxUnfinished, 'cause', () => `${OWNER} was refused after ${entered} requests`);
          world.count('limit reached: unfinished tasks');
          await world.sleep(2000);
        }
      }
    }

    return {
      tasks: [defineTask({ type: 'counted', run: (_: unknown, ctx) => ctx.wait({ seconds: 1 }) })],
      play: () => Promise.all(REQUESTS.map(insist)),
      onStored({ subject }) {
        if (subject.startsWith(line)) entered += 1;
      },
      onCreated({ record }) {
        if (record.ownerId !== OWNER) return;
        // Retention takes the place of a task whose gateway stalls for long before it writes the record.
        const placed = server.stream(lines.name).select(`${line}*`);
        const open = placed
          .map(({ subject }) => ledger.lives.get(subject.slice(line.length)))
          .filter((it) => it && !it.terminal);
        world.check(open.length <= maxUnfinished, 'limits', () => `${OWNER} has ${open.length} unfinished tasks`);
      },
    };
  },
  sabotages: {
    'no-limit-on-unfinished': {
      breaks: 'limits',
      plant: () =>
        replace(WaitingLines.prototype, {
          enterWithin(this: WaitingLines, line: string, task: TaskRef) {
            return this.enter(line, task).then(() => true);
          },
        }),
    },
  },
};
