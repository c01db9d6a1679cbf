import { strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Taskreel } from '../systems/taskreel.js';
import type { Load, Sample, Workload } from './workload.js';

/** Time for the orchestrator to add a turn to its history. */
const SETTLE_MS = 1000;

/** What `work` adds to every stream. A turn's tasks are kept for days, so nothing shrinks meanwhile. */
async function storedBy(system: Taskreel, work: () => Promise<unknown>): Promise<{ kb: number; writes: number }> {
  const connection = await connect({ servers: system.natsUrl });
  const { streams } = await jetstreamManager(connection);
  async function totals(): Promise<{ kb: number; writes: number }> {
    await sleep(SETTLE_MS);
    const sum = { kb: 0, writes: 0 };
    for await (const { config, state } of streams.list()) {
      // Workers renew their entries in the catalog, whatever tasks do.
      if (config.name.endsWith('_catalog')) continue;
      sum.kb += state.bytes / 1000;
      sum.writes += state.last_seq;
    }
    return sum;
  }
  const before = await totals();
  await work();
  const after = await totals();
  await connection.close();
  return { kb: after.kb - before.kb, writes: after.writes - before.writes };
}

async function turn(system: Taskreel, conversationId: string, toolCalls: number): Promise<void> {
  const { result } = await system.create(
    'agent',
    { message: `${toolCalls}` },
    { wait: true, owner: 0, conversationId },
  );
  strictEqual((result as { text: string }).text, `Made ${toolCalls} calls.`);
}

async function longTurn(system: Taskreel, { size }: Load): Promise<Sample> {
  const measure = (calls: number): ReturnType<typeof storedBy> =>
    storedBy(system, () => turn(system, `${calls} at ${Date.now()}`, calls));
  const [few, many] = [await measure(Math.ceil(size / 10)), await measure(size)];
  const figures = { 'times a tenth as many': many.kb / few.kb, kB: many.kb, 'kB for a tenth': few.kb };
  return { figures, operations: size };
}

async function longConversation(system: Taskreel, { size }: Load): Promise<Sample> {
  const conversationId = `long at ${Date.now()}`;
  const next = (): Promise<void> => turn(system, conversationId, 1);
  // How a turn's events fall into commits varies with timing, so each figure is the median of five turns.
  async function measure(label: string): Promise<Record<string, number>> {
    const turns: { kb: number; writes: number }[] = [];
    while (turns.length < 5) turns.push(await storedBy(system, next));
    const middle = (key: 'kb' | 'writes'): number => turns.map((each) => each[key]).sort((a, b) => a - b)[2]!;
    return { [`kB at ${label}`]: middle('kb'), [`writes at ${label}`]: middle('writes') };
  }
  for (let done = 0; done < 2; done++) await next();
  const early = await measure('turn 5');
  for (let done = 7; done < size - 3; done++) await next();
  const figures = { ...early, ...(await measure(`turn ${size}`)) };
  return { figures, operations: size };
}

function withAgent(measure: (system: Taskreel, load: Load) => Promise<Sample>): Workload['systems'] {
  return {
    async taskreel(setup, load) {
      const system = await Taskreel.start(setup);
      system.startWorker('agent-worker', 'agent-tasks');
      await setup.group.until('a first turn', () => turn(system, 'warm-up', 1).then(() => true), 100);
      return () => measure(system, load);
    },
  };
}

export const agentWorkloads: Workload[] = [
  {
    name: 'agent-turn',
    title: "Tool calls in an agent's turn, and what it stores",
    operation: 'tool call',
    sizes: [200],
    once: true,
    systems: withAgent(longTurn),
  },
  {
    name: 'conversation',
    title: 'Turns in a conversation, and what one stores',
    operation: 'turn',
    sizes: [500],
    once: true,
    systems: withAgent(longConversation),
  },
];
