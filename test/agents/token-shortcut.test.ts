import { setImmediate as nextTurn } from 'node:timers/promises';
import { streamText } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import fc from 'fast-check';
import { defineAgent } from 'taskreel/agent';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { expect, it } from 'vitest';
import { pipeToStep } from '../../libs/client/ai/chat-step.js';
import { TokenShortcut } from '../../libs/agent/token-shortcut.js';
import { mockModel } from './mock-model.js';

const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };
const finish = { type: 'finish', finishReason: { unified: 'stop', raw: 'stop' }, usage };
const [start, end] = ['text-start', 'text-end'].map((type) => ({ type, id: 'a' }));
const words = (count: number) =>
  Array.from({ length: count }, (_, at) => ({ ...start, type: 'text-delta', delta: `${at} ` }));

interface Call {
  shortcut?: boolean;
  sendReasoning?: boolean;
  slowReader?: boolean;
  settings?: object;
  abortAt?: string;
}

/** Among the parts, `pause` lets the event loop turn, and an error breaks the stream. */
async function call(parts: any[], { shortcut = true, sendReasoning = true, slowReader, settings, abortAt }: Call = {}) {
  const left = [...parts];
  const stream = new ReadableStream({
    async pull(out) {
      while (left[0] === 'pause') await nextTurn(left.shift());
      if (left[0] instanceof Error) throw left[0];
      return left.length > 0 ? out.enqueue(left.shift()) : out.close();
    },
  });
  const abortion = new AbortController();
  const way = shortcut ? new TokenShortcut(abortion.signal, sendReasoning) : undefined;
  const model = new MockLanguageModelV3({ doStream: { stream } });
  let throughSdk = 0;
  const result = streamText({
    model,
    prompt: 'Hi',
    abortSignal: abortion.signal,
    prepareStep: (given) => ({ model: (way?.before(given.model) ?? given.model) as any }),
    onChunk: ({ chunk }) => void (chunk.type.endsWith('-delta') && throughSdk++),
    ...settings,
  });
  const chunks: any[] = [];
  const source = result.toUIMessageStream({ sendReasoning });
  for await (const chunk of way?.after(source) ?? source) {
    chunks.push(chunk);
    if ('delta' in chunk && chunk.delta === abortAt) abortion.abort();
    if (slowReader) await nextTurn();
  }
  return { chunks, result, throughSdk, unread: left.length };
}

it('gives the same chunks and the same message as the AI SDK alone, however deltas are mixed and timed', async () => {
  const streams = ['text a', 'text b', 'reasoning a'].map((each) => each.split(' '));
  const delta = fc
    .tuple(
      fc.constantFrom(...streams),
      fc.array(fc.constantFrom('x', 'x', 'y', '', 'signed', 'pause'), { maxLength: 6 }),
    )
    .map(([[kind, id], texts]) =>
      texts.map((delta) => {
        const providerMetadata = delta === 'signed' ? { mock: { signature: id } } : undefined;
        return delta === 'pause' ? delta : { type: `${kind}-delta`, id, delta, providerMetadata };
      }),
    );
  const each = (type: string) => streams.map(([kind, id]) => ({ type: `${kind}-${type}`, id }));
  const same = fc.asyncProperty(
    fc.array(delta, { maxLength: 6 }),
    fc.boolean(),
    fc.boolean(),
    async (rows, sendReasoning, slowReader) => {
      const parts = [...each('start'), ...rows.flat(), ...each('end'), finish];
      const [long, short] = [
        await call(parts, { shortcut: false, sendReasoning }),
        await call(parts, { sendReasoning, slowReader }),
      ];
      expect(short.chunks).toEqual(long.chunks);
      expect(await short.result.content).toEqual(await long.result.content);
    },
  );
  await fc.assert(same, { seed: 7, numRuns: 60 });
});

it('passes a row of tokens through the AI SDK as two deltas', async () => {
  const { chunks, throughSdk } = await call([start, ...words(50).flatMap((word) => [word, 'pause']), end, finish]);
  expect(chunks.filter(({ delta }) => delta)).toHaveLength(50);
  expect(throughSdk).toBe(2);
});

it('does not hang if a delta is held back until the next part', async () => {
  let held: unknown;
  const experimental_transform = () =>
    new TransformStream({
      transform(part, out) {
        if (held) out.enqueue(held);
        held = part.type === 'text-delta' ? part : out.enqueue(part);
      },
    });
  const { chunks } = await call([start, ...words(3), end, finish], { settings: { experimental_transform } });
  expect(chunks.flatMap(({ delta }) => delta ?? [])).toEqual(['0 ', '1 ', '2 ']);
});

it('throws the error of a stream that breaks among the tokens', async () => {
  await expect(call([start, ...words(3), 'pause', new Error('Cut off.')])).rejects.toThrow('Cut off.');
});

it('stops reading from a provider that ignores an abort', async () => {
  const { chunks, unread } = await call([start, ...words(500), end, finish], { abortAt: '5 ' });
  expect(chunks.slice(-2)).toMatchObject([{ delta: '5 ' }, { type: 'abort' }]);
  expect(unread).toBeGreaterThan(400);
});

it("shows each token to an agent's messageMetadata, and gives prepareStep a model that it can use itself", async () => {
  const model = mockModel(() => ({ text: 'One two three.' }));
  const [shown, prepared]: string[][] = [[], []];
  const messageMetadata = ({ part }: any) => void (part.type === 'text-delta' && shown!.push(part.text));
  const prepareStep = async (given: any) =>
    void prepared!.push(await streamText({ model: given.model, prompt: 'Aside' }).text);
  for (const options of [{ ui: { messageMetadata } }, { prepareStep }]) {
    const runner = new LocalDurableTestRunner({ handlerFunction: defineAgent({ type: 'agent', model, ...options }) });
    await runner.run({ payload: { message: 'Hi' } });
    expect(runner.getEvents().flatMap(({ payload }: any) => payload.text ?? [])).toEqual(['One ', 'two ', 'three.']);
  }
  expect(shown).toEqual(['One ', 'two ', 'three.']);
  expect(prepared).toEqual(['One two three.']);
});

it("keeps a step's first write, which leaves at once, for the first token", async () => {
  const written: unknown[] = [];
  let beforeToken: unknown[] | undefined;
  async function* toUIMessageStream(): AsyncGenerator<any> {
    yield* [{ type: 'start-step' }, start];
    await nextTurn();
    beforeToken = [...written];
    yield* words(1);
  }
  await pipeToStep({ write: async (value) => void written.push(value) }, { toUIMessageStream });
  expect(beforeToken).toEqual([]);
  expect(written).toEqual([{ uiChunk: { type: 'start-step' } }, { uiChunk: start }, '0 ']);
});
