import { defineTask } from 'taskreel';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { callerAt, startGatewayStack, type GatewayStack } from './contract.js';

let openGate: () => void;
const gate = new Promise<void>((resolve) => (openGate = resolve));
const late = defineTask({
  type: 'late',
  run: async (_input, ctx) => {
    await ctx.step('slow', () => gate);
    return [await ctx.waitForSignal('go'), await ctx.waitForSignal('go'), await ctx.waitForSignal('go')];
  },
});

let stack: GatewayStack;
let gateways: GatewayStack['call'][];
beforeAll(async () => {
  stack = await startGatewayStack({ tasks: [late] });
  gateways = [stack.call, callerAt((await stack.addGateway()).url)];
});
afterAll(() => stack.stop());

const act = ({ taskId, suspendId }, fields = {}, call = stack.call) =>
  call(`/tasks/${taskId}/actions`, { body: { clientActionId: 'a1', suspendId, actionType: 'approve', ...fields } });
const ofType = (events, type) => events.filter((event) => event.type === type);

describe('an action', () => {
  it('is in the log before it is answered, and a repeat changes nothing', async () => {
    const asked = await stack.ask();
    const fields = { payload: { note: 'fine', n: 1 }, metadata: null };
    expect(await act(asked, fields)).toMatchObject({ status: 202, body: { status: 'ACCEPTED' } });
    const { events } = (await stack.call(`/tasks/${asked.taskId}/events`)).body;
    expect(ofType(events, 'TASK_ACTION_ACCEPTED')).toMatchObject([{ payload: { clientActionId: 'a1' } }]);
    expect(await stack.result(asked.taskId)).toEqual({ actionType: 'approve', payload: fields.payload });

    expect(await act(asked, { payload: { n: 1, note: 'fine' } })).toMatchObject({
      status: 200,
      body: { status: 'DEDUPLICATED' },
    });
    expect((await act(asked, { payload: { note: 'other' } })).body.code).toBe('IDEMPOTENCY_CONFLICT');
    expect(await act(asked, { clientActionId: 'a2' })).toMatchObject({
      status: 202,
      body: { status: 'REJECTED_ALREADY_RESOLVED' },
    });
  });

  it('leaves the question open when it is not allowed, misaddressed or has a wrong payload', async () => {
    const asked = await stack.ask('form');
    const payload = { age: 30 };
    expect((await act(asked, { actionType: 'shrug', payload })).body.code).toBe('ACTION_NOT_ALLOWED');
    expect((await act(asked, { suspendId: 'no.such.>', payload })).status).toBe(404);
    expect(
      (await act({ ...asked, taskId: (await stack.ask()).taskId }, { suspendId: `${asked.suspendId}x` })).status,
    ).toBe(404);
    expect((await act(asked, { payload: { age: 'old' } })).body.details.errors).toMatchObject([
      { path: 'payload.age' },
    ]);
    expect((await act(asked, { payload })).body.status).toBe('ACCEPTED');
    expect(await stack.result(asked.taskId)).toEqual(payload);
  });

  it('wins alone when fifty race through two gateways, and the task resumes once', async () => {
    const asked = await stack.ask();
    const answers = await Promise.all(
      Array.from({ length: 50 }, (_, n) =>
        act(asked, { clientActionId: `racer-${n}`, payload: { n } }, gateways[n % 2]),
      ),
    );
    const statuses = answers.map(({ body }) => body.status);
    expect(statuses.toSorted()).toEqual(['ACCEPTED', ...Array(49).fill('REJECTED_ALREADY_RESOLVED')]);
    const n = statuses.indexOf('ACCEPTED');
    const events = await stack.events(asked.taskId);
    expect(ofType(events, 'TASK_ACTION_ACCEPTED')).toMatchObject([{ payload: { clientActionId: `racer-${n}` } }]);
    expect(ofType(events, 'TASK_OUTPUT')).toHaveLength(1);
    expect(events.at(-1).payload.result.payload).toEqual({ n });
  });

  it('has one winner in a race with expiry, and the answer says which', async () => {
    await Promise.all(
      Array.from({ length: 20 }, async (_, n) => {
        const asked = await stack.ask('ask', { timeoutMs: 600 });
        // Spreads the actions around the deadline. Either outcome is right for each.
        await new Promise((resolve) =>
          setTimeout(resolve, Date.parse(asked.question.expiresAt) - Date.now() + (n - 14) * 5),
        );
        const { status } = (await act(asked, {}, gateways[n % 2])).body;
        const events = await stack.events(asked.taskId);
        const decisions = events.map(({ type }) => type).filter((type) => /ACCEPTED|CLOSED/.test(type));
        expect([status, decisions, events.at(-1).payload.result]).toEqual(
          status === 'ACCEPTED'
            ? ['ACCEPTED', ['TASK_ACTION_ACCEPTED'], { actionType: 'approve' }]
            : ['REJECTED_EXPIRED', ['TASK_SUSPENSION_CLOSED'], 'expired'],
        );
      }),
    );
  });

  it('is rejected once the question has expired or its task was cancelled', async () => {
    const expired = await stack.ask('ask', { timeoutMs: 1 });
    await stack.result(expired.taskId);
    expect((await act(expired)).body.status).toBe('REJECTED_EXPIRED');

    const cancelled = await stack.ask();
    await stack.call(`/tasks/${cancelled.taskId}/cancel`, { method: 'POST' });
    await stack.events(cancelled.taskId);
    expect((await act(cancelled)).body.status).toMatch(/^REJECTED_/);
  });

  it('reaches its own branch when three ask at once and are answered in reverse', async () => {
    const taskId = await stack.create('ask-three');
    let count = 0;
    const events = await stack.events(taskId, ({ type }) => type === 'TASK_SUSPENDED' && ++count === 3);
    const questions = ofType(events, 'TASK_SUSPENDED').map(({ payload }) => payload);
    const { waitingOn } = (await stack.call(`/tasks/${taskId}`)).body;
    expect(waitingOn.map(({ question }) => question)).toEqual(questions);

    for (const { suspendId, interaction } of questions.toReversed()) {
      const fields = { clientActionId: interaction.item, payload: { for: interaction.item } };
      expect((await act({ taskId, suspendId }, fields)).body.status).toBe('ACCEPTED');
      expect((await act({ taskId, suspendId }, fields)).body.status).toBe('DEDUPLICATED');
    }
    expect(await stack.result(taskId)).toEqual(['a', 'b', 'c'].map((item) => [item, { for: item }]));
    expect(ofType(await stack.events(taskId), 'TASK_ACTION_ACCEPTED')).toHaveLength(3);
  });
});

describe('a signal', () => {
  it('is kept in order, and consumed once, when it comes before the task waits for it', async () => {
    const taskId = await stack.create('late');
    const send = (clientSignalId, payload) =>
      stack.call(`/tasks/${taskId}/signals/go`, { body: { clientSignalId, payload } });
    expect(await send('s1', 'first')).toMatchObject({ status: 202, body: { status: 'ACCEPTED' } });
    expect(await send('s1', 'first')).toMatchObject({ status: 200, body: { status: 'DEDUPLICATED' } });
    expect((await send('s1', 'changed')).body.code).toBe('IDEMPOTENCY_CONFLICT');
    await send('s2', { second: true });
    openGate();
    await send('s3', 3);
    expect(await stack.result(taskId)).toEqual(['first', { second: true }, 3]);
    expect((await send('s4', 4)).body.status).toBe('ALREADY_TERMINAL');
    expect((await send('s3', 3)).body.status).toBe('DEDUPLICATED');
  });
});

describe('cancelling', () => {
  it.each([
    ['no body', { method: 'POST' }],
    ['an empty JSON body', { raw: '', headers: { 'content-type': 'application/json' } }],
    ['a null reason', { body: { reason: null } }],
  ])('works with %s', async (_name, options) => {
    const { taskId } = await stack.ask();
    const answer = await stack.call(`/tasks/${taskId}/cancel`, options);
    expect(answer).toMatchObject({ status: 202, body: { taskId, status: 'CANCELLATION_REQUESTED' } });
    expect((await stack.events(taskId)).at(-1).type).toBe('TASK_CANCELLED');
    expect(await stack.call(`/tasks/${taskId}/cancel`, options)).toMatchObject({
      status: 202,
      body: { status: 'ALREADY_TERMINAL' },
    });
  });

  it('passes its reason on', async () => {
    const { taskId } = await stack.ask();
    await stack.call(`/tasks/${taskId}/cancel`, { body: { reason: 'Zu spät' } });
    expect((await stack.events(taskId)).at(-1).payload.reason).toBe('Zu spät');
    expect((await stack.call(`/tasks/${taskId}`)).body).toMatchObject({
      status: 'CANCELLED',
      error: { code: 'TASK_CANCELLED', message: 'Zu spät' },
    });
  });
});

describe('a callback', () => {
  async function open() {
    const taskId = await stack.create('outside');
    const callbackId = (await stack.events(taskId, 'TASK_MESSAGE')).at(-1).payload.message;
    const post = (verb, options = {}) =>
      stack.call(`/callbacks/${callbackId}/${verb}`, {
        method: 'POST',
        ...options,
        headers: { authorization: '', ...options.headers },
      });
    return { taskId, callbackId, post };
  }

  it('needs no credential but its id, and hands over the body as text, once', async () => {
    const { taskId, post } = await open();
    expect((await post('heartbeat')).body.status).toBe('ACCEPTED');
    expect((await post('succeed', { body: { url: 'ü' } })).body.status).toBe('ACCEPTED');
    expect(await stack.result(taskId)).toBe('{"url":"ü"}');
    expect((await post('succeed', { body: { url: 'ü' } })).body.status).toBe('DEDUPLICATED');
    for (const verb of ['fail', 'heartbeat']) expect((await post(verb)).body.code).toBe('CALLBACK_CLOSED');
  });

  it.each([{ message: 'Out of memory' }, { ErrorType: 'Oom', ErrorMessage: 'Out of memory' }])(
    'fails with %j',
    async (body) => {
      const { taskId, post } = await open();
      await post('fail', { body });
      expect((await stack.events(taskId)).at(-1)).toMatchObject({
        type: 'TASK_FAILED',
        payload: { message: expect.stringContaining('Out of memory') },
      });
    },
  );

  it("shows its id to an operator but not to the task's owner, who could forge the outcome", async () => {
    const { taskId, callbackId } = await open();
    const waits = async (operator) => (await stack.call(`/tasks/${taskId}`, { operator })).body.waitingOn;
    expect(await waits(true)).toMatchObject([{ kind: 'callback', name: 'job', callbackId }]);
    expect(JSON.stringify(await waits(false))).not.toContain(callbackId);
  });
});
