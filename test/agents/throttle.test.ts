import { APICallError, tool } from 'ai';
import { defineTask } from 'taskreel';
import { defineAgent, runAgent } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { mockModel, resultsOf } from './mock-model.js';

const HOUR = 3_600_000;
const hourly = { name: 'model', per: { hours: 1 } };
const tools = { look: tool({ inputSchema: z.object({}), execute: () => 'seen' }) };
const twoCalls = () =>
  mockModel((prompt) => (resultsOf(prompt).length > 0 ? { text: 'Done' } : { calls: [['look', {}]] }));

async function run(task: ConstructorParameters<typeof LocalDurableTestRunner>[0]['handlerFunction'], message = 'Hi') {
  const runner = new LocalDurableTestRunner({ handlerFunction: task, skipTime: true });
  const result = await runner.run({ payload: { message } });
  const ends = result.getOperations().map((operation) => operation.getEndTimestamp()?.getTime() ?? 0);
  return { result, hours: Math.round((Math.max(...ends) - Date.now()) / HOUR) + 0 };
}

it('counts what a call really used, so the next fits although two estimates would not', async () => {
  const { result, hours } = await run(
    defineAgent({ type: 'a', model: twoCalls(), tools, throttle: { ...hourly, limit: 1500 } }),
  );
  expect([result.getStatus(), hours]).toEqual(['SUCCEEDED', 0]);
});

it('waits when the next estimate does not fit beside the tokens used', async () => {
  const { result, hours } = await run(
    defineAgent({ type: 'a', model: twoCalls(), tools, throttle: { ...hourly, limit: 500 } }),
  );
  expect([result.getStatus(), hours]).toEqual(['SUCCEEDED', 1]);
});

it('counts calls when given a weight, and does not wait only to find that the loop is over', async () => {
  const throttle = { ...hourly, limit: 1, weight: 1, key: ({ ownerId }: { ownerId: string }) => ownerId };
  const options = { type: 'a', tools, throttle };
  expect((await run(defineAgent({ ...options, model: twoCalls() }))).hours).toBe(1);
  expect((await run(defineAgent({ ...options, model: twoCalls(), stopWhen: () => true }))).hours).toBe(0);
});

it('fails a prompt that can never fit, without calling the model', async () => {
  let calls = 0;
  const model = mockModel(() => ({ text: String(++calls) }));
  const { result } = await run(
    defineAgent({ type: 'a', model, throttle: { ...hourly, limit: 500 } }),
    'word '.repeat(1000),
  );
  expect([result.getError().errorMessage, calls]).toEqual([expect.stringContaining('can never fit'), 0]);
});

it("holds back other agents for a provider's Retry-After", async () => {
  const refusal = new APICallError({
    ...{ message: 'Slow down', url: 'mock', requestBodyValues: {} },
    ...{ statusCode: 429, responseHeaders: { 'retry-after': '50' } },
  });
  const throttle = { ...hourly, limit: 100_000 };
  const task = defineTask({
    type: 'two',
    async run(_, ctx) {
      const refused = mockModel(() => Promise.reject(refusal));
      await runAgent(ctx, { model: refused, prompt: 'Hi', maxRetries: 0, throttle }).catch(() => undefined);
      await runAgent(ctx, { model: mockModel(() => ({ text: 'Done' })), prompt: 'Hi', throttle });
    },
  });
  const { result } = await run(task);
  expect(result.getOperations().at(-1)!.getEndTimestamp()!.getTime() - Date.now()).toBeGreaterThan(40_000);
});

it('refuses a bad throttle when the agent is defined', () => {
  expect(() => defineAgent({ type: 'a', model: twoCalls(), throttle: { ...hourly, limit: 0 } })).toThrow(
    /throttle: limit is 0/,
  );
});
