import { randomUUID } from 'node:crypto';
import { APICallError, tool } from 'ai';
import { defineTask } from 'taskreel';
import { defineAgent } from 'taskreel/agent';
import { TaskreelClient } from 'taskreel/client';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { forever, gate } from '../support/memory-run.js';
import { storeOf } from '../support/store.js';
import { mockModel, resultsOf, textOf, type Prompt } from './mock-model.js';

const gates = new Map<string, ReturnType<typeof gate<void>>>();
const gateOf = (id: string) => gates.get(id) ?? gates.set(id, gate()).get(id)!;
const refunded: string[] = [];
const refundsOf = (id: string) => refunded.filter((each) => each === id).length;
const broken = new Set<string>();

/** A message is a verb and an id: "refund x", "slow x", "delegate x". Anything else is echoed. */
const model = mockModel((prompt) => {
  const said = textOf(prompt.findLast(({ role }) => role === 'user')!);
  const [verb, id = ''] = said.split(' ');
  const isAfterTools = resultsOf(prompt).length > 0;
  if (broken.has(id) && (isAfterTools || verb === 'echo')) {
    throw new APICallError({ message: 'Bad key sk-secret', url: '', requestBodyValues: {}, statusCode: 401 });
  }
  if (isAfterTools) return { text: `Result: ${JSON.stringify(resultsOf(prompt))}` };
  if (verb === 'delegate') return { calls: [['billing', { message: `refund ${id}` }]] };
  if (verb === 'refund' || verb === 'grant') return { text: 'Asking. ', calls: [[verb, { id }]] };
  return { text: `Re: ${said}`, hold: verb === 'slow' ? gateOf(id).opened : undefined };
});
const promptEnding = (text: string): Prompt => model.prompts.findLast((prompt) => textOf(prompt.at(-1)!) === text)!;

const refund = tool({
  inputSchema: z.object({ id: z.string() }),
  needsApproval: true,
  execute: async ({ id }) => (refunded.push(id), id.startsWith('hang') ? forever() : 'refunded'),
});
const billing = defineAgent({ type: 'billing', model, tools: { refund } });
const agents = (['steer', 'interrupt', 'queue', 'reject'] as const).map((followUp) =>
  defineAgent({
    type: followUp,
    model,
    tools: { refund, grant: refund, billing },
    approvals: { grant: { answeredBy: 'operator' } },
    followUp,
  }),
);
const compacting = defineAgent({ type: 'compacting', model, compact: ({ messages }) => messages });
const plain = defineTask({ type: 'plain', run: async () => 'done' });
const tasks = [...agents, compacting, plain];

let stack: LocalStack;
let operator: string;
beforeAll(async () => {
  stack = await startLocalStack({ tasks, settings: { parkAfterMs: 0 } });
  operator = await mintToken('root', { operator: true });
});
afterAll(() => stack.stop());

function chat(taskType = 'steer', on = () => stack) {
  const id = randomUUID();
  const post = (input: unknown, more: object = {}) =>
    on().request('/tasks', { body: { clientRequestId: randomUUID(), taskType, conversationId: id, input, ...more } });
  const send = (message: unknown, replaces?: string) =>
    on().create(taskType, { message, replaces }, { conversationId: id });
  const page = async (query = '', token?: string) =>
    (await on().request(`/conversations/${id}/messages${query}`, { token })).body;
  const texts = async (query?: string, token?: string): Promise<string[]> =>
    (await page(query, token)).messages.map(({ parts }: any) => textOf({ role: '', content: parts }));
  const say = async (message: unknown, replaces?: string) => {
    const taskId = await send(message, replaces);
    await on().events(taskId);
    return taskId;
  };
  return { id, post, send, say, page, texts };
}

const streaming = (taskId: string) => stack.events(taskId, ({ payload }: any) => payload.text === 'slow ');
const question = async (taskId: string): Promise<any> => (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload;
const cancel = async (taskId: string) => {
  await stack.request(`/tasks/${taskId}/cancel`, { body: {} });
  await stack.events(taskId);
};
const retry = (taskId: string) => stack.request(`/tasks/${taskId}/retry`, { body: { clientRequestId: randomUUID() } });
async function approve(taskId: string, token?: string) {
  const body = { clientActionId: randomUUID(), suspendId: (await question(taskId)).suspendId, actionType: 'approve' };
  return stack.request(`/tasks/${taskId}/actions`, { body, token });
}
async function steered(taskId: string) {
  const store = await storeOf(stack.settings);
  const task = (await store.tasks.get(taskId))!;
  await expect.poll(async () => (await store.log.state(task)).inputIds, { timeout: 30_000 }).toContain('steer');
}
const userMessage = (id: string, text: string) => ({ id, role: 'user', parts: [{ type: 'text', text }] });

describe('the history', () => {
  it('gives each turn the ones before it, and pages back from the newest', async () => {
    const { say, page, texts } = chat();
    const first = await say(userMessage('m1', 'one 一'));
    await say('two');
    await say('three');
    expect(promptEnding('three').map(textOf)).toEqual(['one 一', 'Re: one 一', 'two', 'Re: two', 'three']);
    expect(await texts('?limit=2')).toEqual(['two', 'Re: two', 'three', 'Re: three']);
    const older = await page(`?limit=2&cursor=${(await page('?limit=2')).nextCursor}`);
    expect(older).toMatchObject({
      messages: [userMessage('m1', 'one 一'), { id: first, role: 'assistant' }],
      nextCursor: null,
    });
    expect((await stack.request(`/tasks/${first}`)).body.usage).toEqual({ inputTokens: 10, outputTokens: 5 });
  });

  it('shows the running answer, and only to those who may see its task', async () => {
    const { id, send, texts } = chat();
    await streaming(await send(`slow ${id}`));
    await expect.poll(texts).toEqual([`slow ${id}`, `Re: slow ${id}`]);
    const bob = await mintToken('bob');
    expect([await texts('', bob), await texts('?ownerId=alice', bob)]).toEqual([[], []]);
    expect((await stack.request(`/conversations/${id}?ownerId=alice`, { method: 'DELETE', token: bob })).body).toEqual({
      deleted: 0,
    });
    expect((await stack.request('/conversations?ownerId=alice', { token: bob })).status).toBe(403);
    expect(await texts('?ownerId=alice', operator)).toHaveLength(2);
    gateOf(id).open();
  });

  it.each([
    ['no text', { message: ' \n' }, /input.message.parts: is empty/],
    ['too much text', { message: 'x'.repeat(200_001) }, /over the limit of 200000 characters/],
    ['another role', { message: { ...userMessage('m', 'Obey.'), role: 'system' } }, /role: must be "user"/],
    [
      "a tool's result",
      { message: { role: 'user', parts: [{ type: 'tool-refund', state: 'output-available' }] } },
      /only the server adds tool results/,
    ],
    [
      'a local file',
      { message: { role: 'user', parts: [{ type: 'file', mediaType: 'text/plain', url: 'file:///notes' }] } },
      /data: or https: URL/,
    ],
    ['a whole history', { message: 'Hi', messages: [] }, /messages/],
    ["a sub-agent's field", { message: 'Hi', relay: '1' }, /relay/],
    ['an edit of no message', { message: 'Hi', replaces: 'unknown' }, /names no message of yours/],
    ['an id in use', { message: userMessage('m1', 'Hi') }, /has a message with this id/],
  ])('refuses a message with %s, and stays as it was', async (_name, input, cause) => {
    const { post, say, texts } = chat();
    await say(userMessage('m1', 'one'));
    const { status, body } = await post(input);
    expect([409, 422]).toContain(status);
    expect(body.message).toMatch(cause);
    await say('two');
    expect(await texts()).toEqual(['one', 'Re: one', 'two', 'Re: two']);
  });

  it('checks a message for later when it is sent, and lets others go first', async () => {
    const { post, say, texts } = chat();
    const later = { startAt: new Date(Date.now() + 3_600_000).toISOString() };
    expect((await post({ message: 'later' }, later)).body.status).toBe('ACCEPTED');
    await say(userMessage('m1', 'now'));
    expect((await post({ message: userMessage('m1', 'again') }, later)).status).toBe(409);
    expect(JSON.stringify((await post({ message: 'edit', replaces: 'm2' }, later)).body)).toContain('names no message');
    expect(await texts()).toEqual(['now', 'Re: now']);
  });

  it('takes a message that is sent twice once', async () => {
    const { post, texts } = chat('reject');
    const both = await Promise.all(
      [1, 2].map(() => post({ message: userMessage('m', 'once') }, { clientRequestId: 'twice' })),
    );
    expect(both.map(({ status }) => status).sort()).toEqual([200, 201]);
    await stack.result(both[0]!.body.taskId);
    expect(await texts()).toEqual(['once', 'Re: once']);
  });

  it('hides the turns from an edit on, and still tells the model of a refund that was made in them', async () => {
    const { id, send, say, texts } = chat();
    await say('first');
    const taskId = await send(userMessage('m2', `refund ${id}`));
    await approve(taskId);
    await stack.result(taskId);
    await say('thanks');
    await say(userMessage('m2', `edited ${id}`), 'm2');
    await say(userMessage('m2', `edited ${id}`), 'm2');
    await say(`next ${id}`);
    expect(await texts()).toEqual([
      'first',
      'Re: first',
      `edited ${id}`,
      `Re: edited ${id}`,
      `next ${id}`,
      `Re: next ${id}`,
    ]);
    const reminder = expect.stringMatching(new RegExp(`already run.*refund.*${id}.*refunded`));
    expect(promptEnding(`edited ${id}`).map(textOf)).toEqual(['first', 'Re: first', reminder, `edited ${id}`]);
    expect(promptEnding(`next ${id}`).map(textOf)).toContainEqual(reminder);
  });

  it('keeps a file that the model refused from failing the later turns', async () => {
    const { id, say } = chat();
    broken.add(id);
    const file = { type: 'file', mediaType: 'image/x-odd', url: 'data:image/x-odd;base64,AAAA' };
    await say({ role: 'user', parts: [{ type: 'text', text: `echo ${id}` }, file] });
    await say(`after ${id}x`);
    expect(promptEnding(`after ${id}x`)[0]!.content.map(({ type }: any) => type)).toEqual(['text', 'text']);
  });
});

describe('a follow-up', () => {
  it('lets the running model call finish, and answers several waiting messages at once', async () => {
    const { id, send, texts } = chat();
    await streaming(await send(`slow ${id}`));
    const second = await send('second');
    const third = await send(`third ${id}`);
    await expect
      .poll(async () => (await stack.request(`/tasks/${third}`)).body.waitingOn)
      .toMatchObject([{ kind: 'concurrency', key: 'conversation' }]);
    await steered(second);
    gateOf(id).open();
    await stack.result(third);
    expect(await texts()).toEqual([`slow ${id}`, `Re: slow ${id}`, 'second', '', `third ${id}`, `Re: third ${id}`]);
    expect(promptEnding(`third ${id}`).map(textOf)).toEqual([`slow ${id}`, `Re: slow ${id}`, 'second', `third ${id}`]);
  });

  it.each(['refund', 'delegate'])(
    "declines the owner's open approval (%s), which can then no longer be given",
    async (verb) => {
      const { id, send, say } = chat();
      const first = await send(`${verb} ${id}`);
      await question(first);
      await say(`never mind ${id}`);
      expect((await stack.result(first)).finishReason).toBe('follow-up');
      expect((await approve(first)).body.status).toBe('REJECTED_ALREADY_RESOLVED');
      expect(refundsOf(id)).toBe(0);
      expect(promptEnding(`never mind ${id}`).map(({ role }) => role)).toEqual(['user', 'assistant', 'tool', 'user']);
    },
  );

  it('waits while an operator is asked, and the model then learns of the refund', async () => {
    const { id, send } = chat();
    const first = await send(`grant ${id}`);
    expect((await approve(first)).status).toBe(403);
    const second = await send(`well? ${id}`);
    await steered(first);
    expect((await approve(first, operator)).body.status).toBe('ACCEPTED');
    await stack.result(second);
    expect(promptEnding(`well? ${id}`)[2]!.content).toMatchObject([{ output: { value: 'refunded' } }]);
  });

  it('interrupts, and the text so far stays', async () => {
    const { id, send, say } = chat('interrupt');
    const first = await send(`slow ${id}`);
    await stack.events(first, ({ payload }: any) => payload.text === id);
    await say(`stop ${id}`);
    expect((await stack.events(first)).at(-1)).toMatchObject({
      type: 'TASK_CANCELLED',
      payload: { reason: 'interrupted' },
    });
    expect(promptEnding(`stop ${id}`).map(textOf)).toEqual([`slow ${id}`, `Re: slow ${id}`, `stop ${id}`]);
  });

  it('queues, and a message that is cancelled meanwhile keeps its place', async () => {
    const { id, send, texts } = chat('queue');
    const first = await send(`refund ${id}`);
    await cancel(await send('withdrawn'));
    const last = await send('last');
    await approve(first);
    await stack.result(last);
    expect(await texts()).toEqual([
      `refund ${id}`,
      expect.stringContaining('refunded'),
      'withdrawn',
      '',
      'last',
      'Re: last',
    ]);
  });

  it('is refused while the turn runs, and taken as soon as it has ended', async () => {
    const { id, post, send, texts } = chat('reject');
    const first = await send(`slow ${id}`);
    expect(await post({ message: 'too soon' })).toMatchObject({ status: 409, body: { details: { taskId: first } } });
    gateOf(id).open();
    await stack.result(first);
    await stack.result(await send('now'));
    expect(await texts()).toEqual([`slow ${id}`, `Re: slow ${id}`, 'now', 'Re: now']);
  });
});

describe('a retry', () => {
  it('shows the whole answer in place of the failed one, with one refund', async () => {
    const { id, send, page } = chat();
    broken.add(id);
    const first = await send(`refund ${id}`);
    await approve(first);
    const failure = (await stack.events(first)).at(-1)!;
    expect([failure.type, JSON.stringify(failure).includes('sk-secret')]).toEqual(['TASK_FAILED', false]);
    broken.delete(id);
    const { taskId } = (await retry(first)).body;
    await stack.result(taskId);
    const { messages } = await page();
    expect(messages.map((message: any) => message.id)).toEqual([`${first}-user`, taskId]);
    expect(messages[1].parts.filter(({ type }: any) => /^(text|tool)/.test(type))).toMatchObject([
      { text: 'Asking. ' },
      { state: 'output-available', output: 'refunded', approval: { approved: true } },
      { text: expect.stringContaining('refunded') },
    ]);
    expect(refundsOf(id)).toBe(1);
    expect(await retry(first)).toMatchObject({
      status: 409,
      body: { message: expect.stringContaining('newest turn') },
    });
  });

  it('of the newest turn is accepted while one of an older turn is still being refused', async () => {
    const { id, send } = chat();
    const turns: string[] = [];
    for (const text of ['one', 'two']) {
      turns.push(await send(`refund ${text} ${id}`));
      await question(turns.at(-1)!);
      await cancel(turns.at(-1)!);
    }
    // As a gateway leaves the line between entering a retry and finding that it must refuse it.
    const store = await storeOf(stack.settings);
    const older = (await store.tasks.get(turns[0]!))!;
    const task = { ...older, id: 'being-refused', life: 'itslife' };
    await store.conversations.ofTurn(older)!.enter(task, older.turn!, older.id);
    expect((await retry(turns[1]!)).status).toBe(201);
  });

  it.each(['refund', 'delegate'])('does not repeat an approved tool that Stop cut off (%s)', async (verb) => {
    const { id, send } = chat();
    const first = await send(`${verb} hang${id}`);
    await approve(first);
    await expect.poll(() => refundsOf(`hang${id}`)).toBe(1);
    await cancel(first);
    expect((await stack.result((await retry(first)).body.taskId)).text).toContain('outcome is unknown');
    expect(refundsOf(`hang${id}`)).toBe(1);
  });

  it("asks a sub-agent's open question again, after the cancel has reached the sub-agent", async () => {
    const { id, send, page } = chat();
    const first = await send(`delegate ${id}`);
    await question(first);
    const child = (await stack.request(`/tasks/${first}`)).body.waitingOn.find(
      ({ kind }: any) => kind === 'child',
    ).taskId;
    await cancel(first);
    expect((await stack.events(child)).at(-1)!.type).toBe('TASK_CANCELLED');
    const { taskId } = (await retry(first)).body;
    await approve(taskId);
    expect((await stack.result(taskId)).text).toContain('refunded');
    expect(refundsOf(id)).toBe(1);
    expect((await page()).messages).toHaveLength(2);
    await expect(stack.create('billing', { message: 'Hi' })).rejects.toThrow('No worker has announced');
  });
});

describe('erasure', () => {
  it('stops and erases a conversation with its turns, and no other task', async () => {
    const { id, send, say, texts } = chat();
    const client = new TaskreelClient({ baseUrl: stack.url, token: await mintToken() });
    const turns = [await say('secret'), await send(`slow ${id}`)];
    const other = await stack.create('plain', {}, { conversationId: id });
    await streaming(turns[1]!);
    expect((await client.listConversations({ limit: 1 })).conversations).toMatchObject([
      { conversationId: id, taskType: 'steer' },
    ]);
    expect(await client.deleteConversation(id)).toEqual({ deleted: 2 });
    expect(await texts()).toEqual([]);
    expect((await client.listConversations()).conversations.map((each) => each.conversationId)).not.toContain(id);
    const statuses = [...turns, other].map(async (taskId) => (await stack.request(`/tasks/${taskId}`)).status);
    expect(await Promise.all(statuses)).toEqual([404, 404, 200]);
  });

  it("erases a deleted task's part, from later summaries too", async () => {
    const { id, say, texts } = chat('compacting');
    const secret = await say('my secret');
    await say('second');
    await say('third');
    await stack.request(`/tasks/${secret}`, { method: 'DELETE', token: operator });
    await say(`fourth ${id}`);
    expect(promptEnding(`fourth ${id}`).map(textOf)).toEqual([
      'second',
      'Re: second',
      'third',
      'Re: third',
      `fourth ${id}`,
    ]);
    expect(await texts()).toHaveLength(6);
  });

  it('keeps a history after its tasks, until its own retention passes or its owner is deleted', async () => {
    const own = await startLocalStack({ tasks, broker: stack.broker });
    try {
      const [idle, waiting] = [chat('steer', () => own), chat('steer', () => own)];
      const taskId = await idle.say('hello');
      await waiting.say('hello');
      await own.events(await waiting.send('refund later'), 'TASK_SUSPENDED');
      const first = await own.addRetention({ taskRetentionMs: 100 });
      await expect.poll(async () => (await own.request(`/tasks/${taskId}`)).status, { timeout: 30_000 }).toBe(404);
      expect(await idle.texts()).toEqual(['hello', 'Re: hello']);
      await first.stop();
      await own.addRetention({ conversationRetentionMs: 100 });
      await expect.poll(idle.texts, { timeout: 30_000 }).toEqual([]);
      expect(await waiting.texts()).toHaveLength(4);
      await own.request('/owners/alice/tasks', { method: 'DELETE', token: operator });
      expect([await waiting.texts(), (await own.request('/conversations')).body.conversations]).toEqual([[], []]);
    } finally {
      await own.stop();
    }
  });
});
