import type { TaskRecord } from '../../../libs/core/index.js';
import { defineTask, type DurableContext } from '../../../libs/durable/index.js';
import { moveTask, sendSignal } from '../../../libs/lifecycle/index.js';
import { Registry } from '../../../libs/store/registry.js';
import { Worker } from '../../../services/executor-worker/worker.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const { amend } = Registry.prototype;

/** For sabotages: changes what a move writes to the record. */
function alterMoves(alter: (task: TaskRecord) => Partial<TaskRecord> | undefined): () => void {
  return replace(Registry.prototype, {
    async amend(this: Registry, ...[known, change]: Parameters<Registry['amend']>) {
      if (!change(known)?.moved) return amend.call(this, known, change);
      const fields = alter(known);
      return fields && amend.call(this, known, () => fields);
    },
  });
}

/** A task that waits through all the faults. It must hold no slot, and then end on the version that it is moved to. */
export const idler: Scenario = {
  outcomes: ['task ended on the version that it was moved to'],
  join(scene) {
    const { world, ledger, installation } = scene;
    const run = (_: unknown, ctx: DurableContext) => ctx.waitForSignal('last').then(() => ctx.task.version);
    let life: Life;
    return {
      tasks: [1, 2].map((version) => defineTask({ type: 'idler', version, run })),
      async play() {
        life = await scene.create({ ownerId: 'carol', clientRequestId: 'idle', type: 'idler', input: {} });
      },
      async whenCalm() {
        await scene.eventually('invariant 7', () => [
          ...(life.mark?.phase === 'parked' || life.terminal ? [] : [`${life.name} is not parked`]),
          ...[...installation.copies]
            .filter(({ service, tails }) => (service instanceof Worker ? service['intake'].used : tails?.size))
            .map(({ actor }) => `${actor.name} holds a task`),
        ]);
        // It can be failed for the deaths of its workers.
        if (life.terminal) return;
        await scene
          .act(life, (store, task) => moveTask(store, task, '1'))
          .catch((error) => world.check(false, 'cause', () => `the move of ${life.name} got "${error.message}"`));
        await scene.act(life, (store, task) =>
          sendSignal(store, task, { name: 'last', clientSignalId: 'a', payload: 0 }),
        );
        const { result } = (await ledger.until(life, () => life.terminal))!.payload;
        world.check(result === '1', 'a move takes effect', () => `${life.name} ended on version ${result}`);
        world.count('task ended on the version that it was moved to');
      },
    };
  },
  sabotages: {
    'moves-refused': { breaks: 'cause', plant: () => alterMoves(() => undefined) },
    'moves-ignored': { breaks: 'a move takes effect', plant: () => alterMoves(({ version }) => ({ version })) },
  },
};
