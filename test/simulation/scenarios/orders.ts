import { defineTask, type DurableContext, type StepContext } from '../../../libs/durable/index.js';
import type { Scene } from '../scene.js';
import { checkTime } from './times.js';

export const TOKENS = 4;
export const SIGNALS = 3;

export interface Order {
  kind: keyof ReturnType<typeof handlersOf>;
  /** How long it waits, or lets a question or callback stay open. */
  ms?: number;
  padding: string;
  child?: Order;
}

function handlersOf(scene: Scene) {
  const { world, ledger } = scene;
  const { random } = world;
  const retryStrategy = () => ({ shouldRetry: true, delay: { milliseconds: random.span(2500) } });
  const timeoutOf = ({ ms }: Order) => (ms === undefined ? undefined : { milliseconds: ms });
  const asked = new Map<string, { at: number; over: boolean }>();

  /** Notes when the task first asked for this time. Returns the function to call when the handler hears that it is up. */
  function startClock(ctx: DurableContext, outcome: string, ms: number | undefined): () => void {
    const key = `${ctx.task.id} ${outcome} ${ms}`;
    const clock = asked.get(key) ?? { at: world.now, over: false };
    asked.set(key, clock);
    return () => {
      if (clock.over) return;
      clock.over = true;
      checkTime(scene, `in ${ctx.task.id}, a ${outcome}`, clock.at, ms ?? Infinity);
      world.count(outcome);
    };
  }

  const wait = (ctx: DurableContext, ms: number) =>
    ctx.wait({ milliseconds: ms }).then(startClock(ctx, 'wait ended', ms));

  /** Turns the error of a question or callback into its name. */
  function lapse(ctx: DurableContext, outcome: string, { ms }: Order) {
    const timeIsUp = startClock(ctx, outcome, ms);
    return (error: unknown) => {
      const { name } = error as Error;
      if (name === 'SuspensionExpiredError' || name === 'CallbackTimeoutError') timeIsUp();
      return name;
    };
  }

  async function step(ctx: DurableContext, body?: (step: StepContext, run: string) => Promise<void>) {
    const work = async (attempt: StepContext) => {
      const run = random.hex(6);
      if (random.chance(0.6)) await world.sleep(random.span(1500));
      await body?.(attempt, run);
      return { key: attempt.idempotencyKey, run };
    };
    const { key, run } = await ctx.step(work, { retryStrategy });
    ledger.returned(key, run);
    return run;
  }

  const stream = (ctx: DurableContext, { padding }: Order) =>
    step(ctx, async ({ write, attempt }, run) => {
      for (let index = 0; index < TOKENS; index++) {
        await write(`${run} ${index} ${padding}`, { name: 'tokens' });
        await world.sleep(random.span(300));
        if (attempt < 3 && random.chance(0.15)) throw new Error('The model went away.');
      }
    });

  const ask = (ctx: DurableContext, order: Order) =>
    ctx
      .suspend({ reasonCode: 'review', allowedActions: ['approve'], timeout: timeoutOf(order) })
      .then(({ clientActionId }) => clientActionId, lapse(ctx, 'question expired', order));

  return {
    steps: async (ctx: DurableContext) => [await step(ctx), await step(ctx), await step(ctx)],
    stream,
    map: async (ctx: DurableContext) =>
      (await ctx.map([1, 2, 3], (item) => step(item), { maxConcurrency: 2 })).getResults(),
    async wait(ctx: DurableContext, { ms = 1500 }: Order) {
      await step(ctx);
      await Promise.all([wait(ctx, ms), wait(ctx, ms * 2)]);
      return step(ctx);
    },
    question: async (ctx: DurableContext, order: Order) => (await Promise.all([ask(ctx, order), step(ctx)]))[0],
    /** Withdraws its question if the wait wins. */
    async race(ctx: DurableContext, { ms = 1500 }: Order) {
      const question = ctx.suspend({ reasonCode: 'review', allowedActions: ['approve'] });
      await ctx.promise.race<unknown>([question, ctx.wait({ milliseconds: ms })]);
      return step(ctx);
    },
    callback: (ctx: DurableContext, order: Order) =>
      ctx
        .waitForCallback(async () => undefined, { heartbeatTimeout: timeoutOf(order), retryStrategy })
        .catch(lapse(ctx, 'callback expired', order)),
    async signals(ctx: DurableContext) {
      const heard = [];
      while (heard.length < SIGNALS) heard.push(await ctx.waitForSignal('note'));
      return heard;
    },
    parent: async (ctx: DurableContext, { child }: Order): Promise<unknown> =>
      Promise.all([ctx.invoke('mixed', child), ctx.invoke('limited', child)]),
    /** Only a time-out, a cancellation or a deletion ends it. */
    idle: (ctx: DurableContext) => ctx.waitForSignal('note'),
  };
}

/** Every type runs any kind of order. */
export function tasksOf(scene: Scene) {
  const handlers = handlersOf(scene);
  const run = async (order: Order, ctx: DurableContext) => handlers[order.kind](ctx, order);
  return [
    defineTask({ type: 'mixed', version: 1, run }),
    defineTask({ type: 'mixed', version: 2, run }),
    defineTask({ type: 'limited', concurrency: { limit: scene.world.random.between(1, 2) }, run }),
    defineTask({ type: 'timed', timeout: { seconds: 3 }, run }),
  ];
}
