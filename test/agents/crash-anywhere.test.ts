import { setImmediate } from 'node:timers/promises';
import { tool } from 'ai';
import { defineAgent } from 'taskreel/agent';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { partOf } from '../../libs/core/conversation/transcript.js';
import { MemoryTask } from '../../libs/testing/memory-task.js';
import { durableStarter } from '../../libs/testing/starter.js';
import { randomFor } from '../chaos/random.js';
import { faultOf, mockModel, resultsOf, type Prompt } from './mock-model.js';

type Fault = 'crash' | 'cancel' | 'crash, then cancel';

/** One turn with parallel tools, an approval and a sub-agent that has an approval too. The fault strikes at one write. */
async function turn(seed: number, fault: Fault, atWrite: number) {
  const random = randomFor(seed, 'delays');
  const dawdle = async () => {
    for (let turns = random.below(6); turns > 0; turns--) await setImmediate();
  };
  const ran: string[] = [];
  const reruns: string[] = [];
  const inputSchema = z.object({ id: z.string() });
  const tasks = () => [parent, ...parent.children.values()];
  /** Notes work that begins although the log holds its result. */
  function begin(name: string, result: string) {
    ran.push(name);
    const finishes = tasks().flatMap(({ log }) => log.entries.filter((entry) => entry.kind === 'finish'));
    if (finishes.some(({ value }) => value?.includes(result))) reruns.push(name);
  }
  const acting = (needsApproval: boolean) =>
    tool({
      inputSchema,
      needsApproval: async () => (await dawdle(), needsApproval),
      execute: async ({ id }) => (begin(id, `did ${id}`), await dawdle(), `did ${id}`),
    });
  const model = (name: string, calls: [string, unknown][]) =>
    mockModel(async (prompt) => {
      const text = `${name} says ${resultsOf(prompt).length ? 'goodbye' : 'hello'}`;
      begin(text, text);
      await dawdle();
      return { text, calls: resultsOf(prompt).length ? [] : calls };
    });
  const billing = defineAgent({
    type: 'billing',
    model: model('child', [['pay', { id: 'credit' }]]),
    tools: { pay: acting(true) },
  });
  const calls: any = [
    ['find', { id: 'a' }],
    ['pay', { id: 'refund' }],
    ['billing', { message: 'Credit it.' }],
    ['find', { id: 'b' }],
  ];
  const parentModel = model('parent', calls);
  const support = defineAgent({
    type: 'support',
    model: parentModel,
    tools: { find: acting(false), pay: acting(true), billing },
  });

  let writes = 0;
  const parent: MemoryTask = new MemoryTask(durableStarter(support), {
    input: { message: 'Help.' },
    child: () => durableStarter(billing),
    onMismatch: (message) => void reruns.push(message),
    crashAfter() {
      if (writes++ !== atWrite) return false;
      if (fault !== 'crash') queueMicrotask(() => parent.cancel());
      // A worker's death takes the parent and the child at once.
      if (fault !== 'cancel') for (const task of tasks()) task.crash();
      return false;
    },
  });
  parent.log.watch(({ events }) => {
    for (const { payload } of events.filter(({ type }) => type === 'TASK_SUSPENDED')) {
      const { suspendId } = JSON.parse(payload);
      void dawdle().then(() => {
        if (!parent.suspensions.pending.some(({ id }) => id === suspendId)) return;
        parent.suspensions.answer(suspendId, { actionType: 'approve' });
      });
    }
  });
  const ending = await parent.run();
  const user = { id: 'user', role: 'user' as const, parts: [{ type: 'text', text: 'Help.' }] };
  const { part } = partOf({ user, assistant: user, entries: parent.log.entries, events: parent.events });
  return { ending, writes, ran, reruns, part, lastPrompt: parentModel.prompts.at(-1) };
}

it.each<[Fault, number]>([
  ['crash', 1],
  ['crash', 2],
  ['cancel', 3],
  ['crash, then cancel', 4],
])(
  'repeats nothing that finished, and leaves a valid history, after a %s at any write (seed %i)',
  async (fault, seed) => {
    const { writes } = await turn(seed, fault, -1);
    expect(writes).toBeGreaterThan(25);
    const refundResults = new Set<string>();
    for (let at = 0; at < writes; at++) {
      const { ending, ran, reruns, part, lastPrompt } = await turn(seed, fault, at);
      const where = `at write ${at}`;
      const count = (name: string) => ran.filter((each) => each === name).length;
      expect(reruns, where).toEqual([]);
      expect(Math.max(count('refund'), count('credit')), where).toBeLessThanOrEqual(1);
      expect(faultOf(part.messages as Prompt), where).toBeUndefined();

      const refund = (part.messages[2]?.content as any)?.[1].output.value ?? 'not asked';
      refundResults.add(refund.replace(/.*(unknown|not run).*/, '$1'));
      // The model is never told that a refund which was made was not, nor the reverse.
      if (count('refund') === 1) expect(refund, where).toMatch(/did refund|unknown/);
      else expect(refund, where).not.toBe('did refund');
      if (count('refund') === 1)
        expect(
          part.approved.map(({ input }) => input),
          where,
        ).toContainEqual({ id: 'refund' });
      if (fault !== 'crash') continue;
      expect(ending, where).toMatchObject({
        kind: 'completed',
        resultJson: expect.stringContaining('parent says goodbye'),
      });
      expect(resultsOf(part.messages.slice(0, 3) as Prompt), where).toEqual(resultsOf(lastPrompt!));
    }
    expect([...refundResults]).toEqual(
      expect.arrayContaining(['did refund', 'unknown', ...(fault === 'crash' ? [] : ['not run'])]),
    );
  },
);
