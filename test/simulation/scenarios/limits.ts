import { defineTask, type DurableContext } from '../../../libs/durable/index.js';
import { TaskRun } from '../../../services/executor-worker/task-run.js';
import type { Settings } from '../installation.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const LIMITS = { maxOperations: 20, maxEvents: 30, maxResultBytes: 20_000, maxWriteBytes: 20_000 };
const { run } = TaskRun.prototype;
const retryStrategy = () => ({ shouldRetry: true, delay: { milliseconds: 1 } });

/** Each goes a little past one limit. */
const GREEDY = {
  async operations(ctx: DurableContext) {
    for (let made = 0; made <= LIMITS.maxOperations; made++) await ctx.step(async () => made, { retryStrategy });
  },
  events: (ctx: DurableContext) =>
    ctx.step(
      async ({ write }) => {
        for (let made = 0; made <= LIMITS.maxEvents; made++) await write({ made });
      },
      { retryStrategy },
    ),
  result: async () => 'x'.repeat(LIMITS.maxResultBytes),
  write: (ctx: DurableContext) =>
    ctx.step(async ({ write }) => write({ text: 'x'.repeat(LIMITS.maxWriteBytes) }), { retryStrategy }),
};
type Greed = keyof typeof GREEDY;
const GREEDS = Object.keys(GREEDY) as Greed[];

/** For sabotages: gives every worker other settings than it was started with. */
export function alterWorkerSettings(settings: Partial<Settings>): () => void {
  return replace(TaskRun.prototype, {
    run(this: TaskRun) {
      Object.assign(this['context'], { settings: { ...this['context'].settings, ...settings } });
      return run.call(this);
    },
  });
}

/** A task fails at a worker's limit, and not before. Faults may bring any task there, through its retries. */
export const limits: Scenario = {
  outcomes: GREEDS.map((greed) => `limit reached: ${greed}`),
  join(scene) {
    const { world, ledger } = scene;
    if (!world.random.chance(0.5)) return undefined;
    const greed = world.random.pick(GREEDS);
    const isGreedy = ({ record }: Life) => record.type === 'greedy';
    // The limit is for each generation.
    const lastGeneration = ({ entries }: Life) =>
      entries.slice(entries.findLastIndex(({ id }) => id === 'generation') + 1);
    const starts = (life: Life) => lastGeneration(life).filter(({ kind }) => kind === 'start').length;
    return {
      settings: LIMITS,
      tasks: [defineTask({ type: 'greedy', run: async (_: unknown, ctx) => GREEDY[greed](ctx) })],
      async play() {
        await world.sleep(world.random.span(8000));
        const life = await scene.create({ ownerId: 'erin', clientRequestId: 'greedy', type: 'greedy', input: {} });
        const { type, payload } = (await ledger.until(life, () => life.terminal))!;
        world.check(type !== 'TASK_COMPLETED', 'limits', () => `${life.name} passed the limit on its ${greed}`);
        if (payload.code === 'LIMIT_EXCEEDED') world.count(`limit reached: ${greed}`);
      },
      onEnd(life) {
        const outputs = life.events.filter(({ type }) => type === 'TASK_OUTPUT').length;
        const within = starts(life) <= LIMITS.maxOperations && outputs <= LIMITS.maxEvents;
        world.check(within, 'limits', () => `${life.name} has ${starts(life)} operations and ${outputs} outputs`);
      },
      explains: (life, { payload }) =>
        payload.code === 'LIMIT_EXCEEDED' &&
        (starts(life) === LIMITS.maxOperations ||
          life.events.length > LIMITS.maxEvents ||
          (isGreedy(life) && (greed === 'result' || greed === 'write'))),
    };
  },
  sabotages: {
    'no-limit-on-operations': { breaks: 'limits', plant: () => alterWorkerSettings({ maxOperations: 1e9 }) },
    'no-limit-on-events': { breaks: 'limits', plant: () => alterWorkerSettings({ maxEvents: 1e9 }) },
    'no-limit-on-sizes': {
      breaks: 'limits',
      plant: () => alterWorkerSettings({ maxResultBytes: 1e9, maxWriteBytes: 1e9 }),
    },
    'limit-too-low': { breaks: 'cause', plant: () => alterWorkerSettings({ maxOperations: 2 }) },
  },
};
