import { defineTask } from '../../../libs/durable/index.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { alterWorkerSettings } from './limits.js';

const MAX_CRASHES = 3;

/** A task that kills each worker that runs it is failed at the limit. So is any other that is as unlucky. */
export const crashes: Scenario = {
  outcomes: ['limit reached: crashes'],
  join(scene) {
    const { world, ledger, storm } = scene;
    if (!world.random.chance(0.15)) return undefined;
    /** Takeovers since the task last parked or finished an operation. */
    const deaths = new Map<Life, number>();
    const deathsOf = (life: Life) => deaths.get(life) ?? 0;
    function run(): Promise<never> {
      storm.onKill(world.actor!);
      return new Promise(() => undefined);
    }
    return {
      settings: { maxCrashes: MAX_CRASHES },
      tasks: [defineTask({ type: 'deadly', run })],
      async play() {
        const life = await scene.create({ ownerId: 'erin', clientRequestId: 'deadly', type: 'deadly', input: {} });
        const { payload } = (await ledger.until(life, () => life.terminal))!;
        if (payload.code === 'TOO_MANY_CRASHES') world.count('limit reached: crashes');
      },
      onClaim(life, { takeover }) {
        deaths.set(life, takeover ? deathsOf(life) + 1 : 0);
        // Faults may kill the worker that is about to fail the task.
        const allowed = deathsOf(life) <= MAX_CRASHES || world.now < storm.overAt + 30_000;
        world.check(allowed, 'limits', () => `${life.name} goes on after ${deathsOf(life)} deaths`);
      },
      onEntry(life, { kind }) {
        if (kind === 'finish') deaths.delete(life);
      },
      explains: (life, { payload }) => payload.code === 'TOO_MANY_CRASHES' && deathsOf(life) >= MAX_CRASHES,
    };
  },
  sabotages: {
    'no-limit-on-crashes': { breaks: 'limits', plant: () => alterWorkerSettings({ maxCrashes: 1e9 }) },
  },
};
