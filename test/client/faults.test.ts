import fc from 'fast-check';
import { afterAll, beforeAll, expect, it } from 'vitest';
import type { Transport } from '../../libs/client/index.js';
import type { Fault } from '../support/fault-proxy.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { puppetTask, startPuppet } from './puppet.js';
import { behindProxy, eventually, view } from './viewer.js';

const SEED = Number(process.env.FAULT_SEED ?? 20260501);
const RUNS = Number(process.env.FAULT_RUNS ?? 2);
const VIEWERS_PER_RUN = 20;
const STAGES = 4;
const TRANSPORTS: Transport[] = ['websocket', 'sse', 'polling'];

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppetTask], settings: { heartbeatMs: 100 } });
});
afterAll(() => stack.stop());

const byte = fc.noBias(fc.integer({ min: 0, max: 2500 }));
const fault: fc.Arbitrary<Fault> = fc.oneof(
  fc.constantFrom<Fault>({ refuse: true }, { status: 502 }, { headersOnly: true }, { buffered: true }),
  fc.record({ cutAfterBytes: byte, oneByteAtATime: fc.boolean() }),
  fc.record({ cutAfterBytes: byte }),
  fc.record({ silentAfterBytes: byte }),
  fc.record({ endAfterMs: fc.integer({ min: 1, max: 80 }) }),
);
const viewer = fc.record({
  transports: fc.subarray(TRANSPORTS, { minLength: 1 }),
  maxHttpStreams: fc.constantFrom(0, 3, 3),
  /** One for each exchange in turn. After them the network is sound. */
  faults: fc.array(fault, { minLength: STAGES, maxLength: 9 }),
});
const token = fc.string({ unit: 'grapheme', minLength: 1 });
const script = fc.array(fc.oneof({ arbitrary: token, weight: 15 }, { arbitrary: fc.constant(null), weight: 1 }), {
  minLength: 20,
  maxLength: 40,
});

it('receives exactly the log, whatever a proxy does', { timeout: RUNS * 90_000 }, async () => {
  const viewers = fc.array(viewer, { minLength: VIEWERS_PER_RUN, maxLength: VIEWERS_PER_RUN });
  const timing = { greetingMs: 400, silenceMs: 400, climbMs: 40 };

  await fc.assert(
    fc.asyncProperty(script, viewers, async (moves, plans) => {
      const puppet = await startPuppet(stack);
      const watchers = await Promise.all(
        plans.map(async ({ faults, ...options }) => {
          const { proxy, client } = await behindProxy(stack.url, { ...options, timing });
          // A fault may leave its exchange unharmed. Each is ended in time, so that the next one gets its turn.
          proxy.faults = () => {
            const next = faults[proxy.exchanges.length - 1];
            return next && { endAfterMs: 600, ...next };
          };
          return { proxy, ...view(client, puppet.taskId) };
        }),
      );

      // The log grows in step with the faults, so that they meet live events however slow the machine is.
      const share = Math.ceil(moves.length / STAGES);
      for (let stage = 1; stage <= STAGES; stage++) {
        await eventually(() =>
          watchers.every(
            ({ proxy, connections }) => proxy.exchanges.length > stage || connections.at(-1)?.state === 'closed',
          ),
        ).toBe(true);
        for (const move of moves.slice((stage - 1) * share, stage * share)) {
          if (move === null) puppet.stumble();
          else puppet.say(move);
        }
      }
      puppet.end();
      const log = await stack.events(puppet.taskId);
      for (const { done } of watchers) expect(await done).toEqual(log);
    }),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
});

it.each(TRANSPORTS)('keeps emoji, CJK and blank lines whole over %s, one byte at a time', async (transport) => {
  const tokens = ['👩‍👩‍👧 ', '漢字かな', '\n\n', 'data: x\r\n\r\n', '\u2028\uFEFF', '\ud83d', '\ude00'];
  const { proxy, client } = await behindProxy(stack.url, { transports: [transport] });
  proxy.faults = () => ({ oneByteAtATime: true });
  const puppet = await startPuppet(stack);
  const viewer = view(client, puppet.taskId);
  puppet.say(...tokens);
  puppet.end();
  await viewer.done;
  expect(viewer.text()).toBe(tokens.join(''));
});

it('gets a long log through a proxy that cuts every response short', async () => {
  const { proxy, client } = await behindProxy(stack.url, { transports: ['polling'] });
  proxy.faults = () => ({ cutAfterBytes: 2000 });
  const puppet = await startPuppet(stack);
  for (let index = 0; index < 20; index++) puppet.say(`${index}`.repeat(50));
  puppet.end();
  const log = await stack.events(puppet.taskId);
  expect(await view(client, puppet.taskId).done).toEqual(log);
});

it('stays connected through a silent step behind a proxy that cuts idle links', async () => {
  const puppet = await startPuppet(stack);
  const watchAt = async (url: string, transport: Transport, idleMs: number) => {
    const { proxy, client } = await behindProxy(url, { transports: [transport] });
    proxy.faults = () => ({ idleMs });
    const viewer = view(client, puppet.taskId);
    await eventually(viewer.transport).toBe(transport);
    return viewer;
  };
  const viewers = await Promise.all(TRANSPORTS.map((transport) => watchAt(stack.url, transport, 2000)));
  // Without heartbeats even a longer limit cuts the link, so the step has by then been silent for long enough.
  const quiet = await stack.addGateway({ heartbeatMs: 50_000 });
  const control = await watchAt(quiet.url, 'sse', 2500);
  await eventually(() => control.connections.map(({ state }) => state)).toContain('reconnecting');

  puppet.end();
  const log = await stack.events(puppet.taskId);
  for (const { done, connections } of viewers) {
    expect(await done).toEqual(log);
    expect(connections.map(({ state }) => state)).not.toContain('reconnecting');
  }
});
