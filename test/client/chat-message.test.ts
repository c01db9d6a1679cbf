import { readUIMessageStream, validateUIMessages, type UIMessage } from 'ai';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Answer, assistantMessageOf, withoutWithdrawn } from '../../libs/client/ai/message.js';
import type { TaskEvent } from '../../libs/client/index.js';
import { asJson } from './chat-model.js';

const event = (type: TaskEvent['type'], payload: object) => ({ type, taskId: 'task', payload }) as TaskEvent;
const text = (outputId: string, text: string) => event('TASK_OUTPUT', { outputId, name: 'a', text });
const chunk = (outputId: string, uiChunk: object) => event('TASK_OUTPUT', { outputId, name: 'a', data: { uiChunk } });
const calling = (outputId: string, toolCallId: string) =>
  chunk(outputId, { type: 'tool-input-available', toolCallId, toolName: 'refund', input: {} });
const asking = (suspendId: string, interaction: object) =>
  event('TASK_SUSPENDED', { suspendId, reasonCode: 'approval_required', interaction });

/** A model call and what its tool does afterwards. */
const step = (id: string, outcome: TaskEvent[]) => [
  chunk(id, { type: 'start-step' }),
  chunk(id, { type: 'text-start', id: '0' }),
  text(id, `${id} one `),
  text(id, `${id} two`),
  chunk(id, { type: 'text-end', id: '0' }),
  chunk(id, { type: 'tool-input-start', toolCallId: id, toolName: 'refund' }),
  calling(id, id),
  chunk(id, { type: 'finish-step' }),
  ...outcome,
];

const steps = (id: string) => {
  const output = (more?: object) =>
    chunk(`${id}.1`, { type: 'tool-output-available', toolCallId: id, output: 1, ...more });
  const approval = asking(id, { toolCallId: id, toolName: 'refund' });
  const answered = (actionType: string) => event('TASK_ACTION_ACCEPTED', { suspendId: id, actionType });
  const outcome = fc.constantFrom(
    [output({ preliminary: true }), output()],
    [approval, answered('approve'), output()],
    [approval, answered('reject'), chunk(`${id}.1`, { type: 'tool-output-denied', toolCallId: id })],
  );
  return fc
    .tuple(outcome, fc.nat(7))
    .map(([outcome, dead]) => [
      ...step(id, []).slice(0, dead),
      event('TASK_OUTPUT_RESET', { outputId: id }),
      ...step(id, outcome),
    ]);
};

/** Version 6 has no chunk for an approval's answer, and the versions keep unfit arguments in different fields. */
const comparable = ({ parts }: UIMessage) =>
  asJson(parts).map(({ approval, input, rawInput, ...part }: any) => ({
    ...part,
    id: approval?.id,
    input: input ?? rawInput,
  }));

it('gives the message that the AI SDK builds from its chunks, and a valid one, wherever parallel steps are cut off', async () => {
  const turns = fc.array(fc.nat(2), { maxLength: 60, size: 'max' });
  const property = fc.asyncProperty(steps('a'), steps('b'), steps('c'), turns, async (a, b, c, turns) => {
    const queues = [[...a], [...b], [...c]];
    const events = [
      ...turns.flatMap((turn) => queues[turn]!.splice(0, 1)),
      event('TASK_CANCELLED', { reason: 'Stop' }),
    ];
    const answer = new Answer('task');
    const chunks = [answer.taskChunk(), ...withoutWithdrawn(events).flatMap((event) => answer.read(event))];
    let built: UIMessage | undefined;
    for await (built of readUIMessageStream({ stream: ReadableStream.from(chunks) as never, terminateOnError: true }));

    const message = assistantMessageOf('task', events);
    expect(comparable(message)).toEqual(comparable(built!));
    await validateUIMessages({ messages: [message] });
    const calls = message.parts.filter((part) => 'toolCallId' in part);
    expect(calls.filter((call: any) => !call.state.startsWith('output-') || call.preliminary)).toEqual([]);
    expect(new Set(calls.map(({ toolCallId }) => toolCallId)).size).toBe(calls.length);
    for (const part of message.parts) if (part.type === 'text') expect(part.text).toMatch(/^$|^(\w) one (\1 two)?$/);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

it.each([
  ["a sub-agent's approval", { toolCallId: 'call', toolName: 'refund', parentToolCallId: 'call' }, {}],
  ["a tool's own question", { toolCallId: 'call' }, {}],
  ['an approval in a task that is no agent', { toolCallId: 'call', toolName: 'refund' }, { isPlain: true }],
])('shows %s as a question of its own', (_, interaction, options) => {
  const { parts } = assistantMessageOf('task', [calling('1', 'call'), asking('question', interaction)], options);
  expect(parts.slice(1)).toMatchObject([
    { state: 'input-available' },
    { type: 'data-question', data: { state: 'open' } },
  ]);
});

it('passes over writes that only look like chunks', () => {
  const odd = [null, 7, { uiChunk: null }, { uiChunk: {} }, { uiChunkPiece: '{', isLast: true }];
  const events = [
    ...odd.map((data) => event('TASK_OUTPUT', { outputId: '1', name: 'a', data })),
    chunk('1', { type: 'tool-output-available', toolCallId: 'unknown', output: 1 }),
    chunk('1', { type: 'text-end', id: 'unknown' }),
  ];
  expect(assistantMessageOf('task', events).parts.map(({ type }) => type)).toEqual(['data-task']);
});
