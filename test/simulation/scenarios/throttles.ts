import { ThrottleBook } from '../../../libs/core/index.js';
import { defineTask, retryPresets } from '../../../libs/durable/index.js';
import { Throttles } from '../../../libs/store/flow/throttles.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const LIMIT = 3;
const PER_MS = 3000;
/** A worker whose clock is wrong knows the broker's only as well as a round trip tells it. */
const CLOCK_DOUBT_MS = 400;

/** Two owners call a provider, some twice. Its limit holds by the true time, whatever befalls the workers. */
export const throttles: Scenario = {
  outcomes: ['called from a throttle'],
  join(scene) {
    const { world, storm } = scene;
    const { random } = world;
    // Seeds whose clocks are far apart are few, and are the hardest on a throttle.
    if (!random.chance(0.15) && storm.mostSkewMs < PER_MS) return undefined;
    const windowMs = PER_MS - (storm.mostSkewMs > 0 ? CLOCK_DOUBT_MS : 0);
    const calls: { at: number; weight: number }[] = [];
    function call(weight: number): void {
      calls.push({ at: world.now, weight });
      const total = calls.reduce((sum, each) => sum + (world.now - each.at < windowMs ? each.weight : 0), 0);
      world.check(total <= LIMIT, 'throttle', () => `calls that weigh ${total} began within ${windowMs} ms`);
    }
    const throttled = defineTask({
      type: 'throttled',
      run: ({ weight, flaky, storesStart }: { weight: number; flaky: boolean; storesStart: boolean }, ctx) =>
        ctx.step(
          'call',
          ({ attempt }) => {
            call(weight);
            if (flaky && attempt === 1) throw new Error('Try again.');
          },
          // A step with a strategy of its own stores its start before it begins.
          {
            retryStrategy: storesStart ? retryPresets.default : undefined,
            throttle: { name: 'provider', limit: LIMIT, per: { milliseconds: PER_MS }, weight },
          },
        ),
    });
    async function create(at: number): Promise<void> {
      await world.sleep(random.span(3000));
      const input = { weight: random.between(1, 2), flaky: random.chance(0.3), storesStart: random.chance(0.5) };
      const ownerId = random.pick(['heidi', 'ivan']);
      const life = await scene.create({ ownerId, clientRequestId: `call ${at}`, type: 'throttled', input });
      if (random.chance(0.1)) await world.sleep(random.span(3000)).then(() => scene.cancel(life, 'impatient'));
    }
    return {
      tasks: [throttled],
      play: () => Promise.all(Array.from({ length: 7 }, (_, at) => create(at))),
      onEntry({ record }, entry) {
        if (record.type === 'throttled' && entry.kind === 'input' && entry.type === 'result') {
          world.count('called from a throttle');
        }
      },
    };
  },
  sabotages: {
    'throttle-forgets': { breaks: 'throttle', plant: () => replace(ThrottleBook.prototype, { book: () => undefined }) },
    'throttle-trusts-own-clock': {
      breaks: 'throttle',
      plant: () => replace(Throttles.prototype, { now: () => Date.now() }),
    },
  },
};
