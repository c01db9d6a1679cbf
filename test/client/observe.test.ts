import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { memoryCheckpoints, reduceTask, emptyTaskView, type TaskView } from '../../libs/client/index.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { puppetTask, startPuppet } from './puppet.js';
import { behindProxy, clientAt, eventually, view } from './viewer.js';

let stack: LocalStack;
beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppetTask], settings: { heartbeatMs: 100, concurrency: 50 } });
});
afterAll(() => stack.stop());

type Puppet = Awaited<ReturnType<typeof startPuppet>>;
type Viewer = ReturnType<typeof view>;

async function sayAndSee(puppet: Puppet, viewer: Viewer, token: string) {
  const expected = viewer.text() + token;
  puppet.say(token);
  await eventually(viewer.text).toBe(expected);
}

async function endAndCompare(puppet: Puppet, viewer: Viewer) {
  puppet.end();
  expect(await viewer.done).toEqual(await stack.events(puppet.taskId));
}

describe.each(['websocket', 'sse', 'polling'] as const)('over %s', (transport) => {
  const transports = [transport];

  it('gives the same text from the last id and from zero, with the partial text still held', async () => {
    const { proxy, client } = await behindProxy(stack.url, { transports });
    const puppet = await startPuppet(stack);
    const first = view(client, puppet.taskId);
    await sayAndSee(puppet, first, 'Half a ');
    proxy.cut();
    first.leave();
    const partial = reduceTask(emptyTaskView, first.events);
    puppet.say('sentence.');
    puppet.end();
    await stack.result(puppet.taskId);

    for (const lastEventId of [partial.cursor, undefined]) {
      const again = view(client, puppet.taskId, { lastEventId });
      expect(reduceTask(partial, await again.done).text.say).toBe('Half a sentence.');
      expect(again.connections.map(({ state }) => state)).toEqual(['connecting', 'live', 'closed']);
    }
  });

  it('rejoins each time a proxy ends the response, and ends only with the task', async () => {
    const { proxy, client } = await behindProxy(stack.url, { transports });
    proxy.faults = () => ({ endAfterMs: Math.min(60 + 5 * proxy.exchanges.length, 1000) });
    const puppet = await startPuppet(stack);
    const viewer = view(client, puppet.taskId);
    for (let rejoins = 1; rejoins <= 3; rejoins++) {
      await sayAndSee(puppet, viewer, `${rejoins} `);
      if (transport === 'polling') proxy.cut();
      await eventually(() => viewer.connections.filter(({ error }) => error).length).toBeGreaterThanOrEqual(rejoins);
    }
    await endAndCompare(puppet, viewer);
  });

  it('notices silence, and fetches the rest and the ending', async () => {
    // Only an SSE response says how often the heartbeat comes.
    const timing = { greetingMs: 300, silenceMs: transport === 'sse' ? undefined : 500 };
    const { proxy, client } = await behindProxy(stack.url, { transports, timing });
    const puppet = await startPuppet(stack);
    const viewer = view(client, puppet.taskId);
    await sayAndSee(puppet, viewer, 'before ');
    proxy.silence();
    puppet.say('after');
    await endAndCompare(puppet, viewer);
    expect(viewer.connections.map(({ error }) => error?.code)).toContain('TIMEOUT');
  });

  it('rejoins at once on waking, without waiting for the silence', async () => {
    const { proxy, client } = await behindProxy(stack.url, { transports, timing: { silenceMs: 600_000 } });
    const puppet = await startPuppet(stack);
    const viewer = view(client, puppet.taskId);
    await sayAndSee(puppet, viewer, 'before ');
    proxy.silence();
    puppet.say('after');
    puppet.end();
    const log = await stack.events(puppet.taskId);
    client.reconnect();
    expect(await viewer.done).toEqual(log);
  });

  it('ends at once from the terminal cursor, and names a lost task or cursor', async () => {
    const client = clientAt(stack.url, { transports });
    const puppet = await startPuppet(stack);
    puppet.end();
    const lastEventId = (await stack.events(puppet.taskId)).at(-1)!.eventId;
    expect(await view(client, puppet.taskId, { lastEventId }).done).toEqual([]);
    await expect(view(client, 'nothing').done).rejects.toMatchObject({ code: 'TASK_NOT_FOUND' });
    await expect(view(client, puppet.taskId, { lastEventId: '7-0' }).done).rejects.toMatchObject({ status: 410 });
    await expect(view(client, puppet.taskId, { lastEventId: 'x' }).done).rejects.toMatchObject({ status: 400 });
  });

  it('loses nothing to a reader that falls far behind', async () => {
    const puppet = await startPuppet(stack);
    const events = clientAt(stack.url, { transports }).observe(puppet.taskId);
    const seen = [(await events.next()).value];
    for (let index = 0; index < 15; index++) puppet.say('x'.repeat(100_000));
    puppet.end();
    const log = await stack.events(puppet.taskId);
    for await (const event of events) seen.push(event);
    expect(seen.map((event) => event!.eventId)).toEqual(log.map((event) => event.eventId));
  });
});

it('moves to polling when a proxy refuses upgrades and buffers whole responses', async () => {
  const { proxy, client } = await behindProxy(stack.url, { timing: { greetingMs: 200 } });
  proxy.faults = ({ kind }) => (kind === 'websocket' ? { status: 403 } : { buffered: true });
  const puppet = await startPuppet(stack);
  const viewer = view(client, puppet.taskId);
  await sayAndSee(puppet, viewer, 'live');
  expect(new Set(viewer.connections.flatMap(({ transport }) => transport ?? []))).toEqual(new Set(['polling']));
  await endAndCompare(puppet, viewer);
});

it.each([
  ['carries nothing', { headersOnly: true }],
  ['is slow to answer', { delayMs: 3000 }],
])('does not count a WebSocket that %s, and climbs back to it later', async (_, fault) => {
  const { proxy, client } = await behindProxy(stack.url, { timing: { greetingMs: 300, climbMs: 50 } });
  const puppet = await startPuppet(stack);
  proxy.faults = ({ kind }) => kind === 'websocket' && fault;
  const viewer = view(client, puppet.taskId);
  await sayAndSee(puppet, viewer, 'one ');
  expect(viewer.connections.map(({ transport }) => transport)).not.toContain('websocket');

  proxy.faults = () => undefined;
  await eventually(viewer.transport).toBe('websocket');
  await sayAndSee(puppet, viewer, 'two');
  await endAndCompare(puppet, viewer);
});

it('backs off after a 502, asks for a new token after a 401, and goes on from the same id', async () => {
  let held = await stack.token();
  const token = vi.fn(async ({ refresh }) => (refresh ? (held = await stack.token()) : held));
  const timing = { minBackoffMs: 100, maxBackoffMs: 100 };
  const { proxy, client } = await behindProxy(stack.url, { transports: ['sse'], token, timing });
  const puppet = await startPuppet(stack);
  const viewer = view(client, puppet.taskId);
  await sayAndSee(puppet, viewer, 'one ');
  const cursor = viewer.events.at(-1)!.eventId;

  held = await stack.token('alice', { expiresInSeconds: -600 });
  proxy.faults = () => proxy.exchanges.length === 2 && { status: 502 };
  proxy.cut();
  await sayAndSee(puppet, viewer, 'two');
  await endAndCompare(puppet, viewer);

  const [, badGateway, refused, accepted] = proxy.exchanges;
  expect(refused!.at - badGateway!.at).toBeGreaterThanOrEqual(45);
  expect(token.mock.calls.filter(([{ refresh }]) => refresh)).toHaveLength(1);
  for (const { path } of [badGateway!, refused!, accepted!]) expect(path).toContain(`lastEventId=${cursor}`);
});

it('renews a token that a WebSocket was refused for, and stays on WebSocket', async () => {
  const expired = await stack.token('alice', { expiresInSeconds: -600 });
  const puppet = await startPuppet(stack);
  for (const transports of [undefined, ['websocket'] as const]) {
    const client = clientAt(stack.url, { transports, token: ({ refresh }) => (refresh ? stack.token() : expired) });
    await eventually(view(client, puppet.taskId).transport).toBe('websocket');
  }
  puppet.end();
});

it('fails when no token is ever good, or the address is wrong', async () => {
  const refused = view(clientAt(stack.url, { token: () => 'wrong' }), 'any');
  await expect(refused.done).rejects.toMatchObject({ code: 'AUTHENTICATION_ERROR' });
  await expect(view(clientAt(`${stack.url}/elsewhere`), 'any').done).rejects.toMatchObject({ status: 404 });
});

it('shares one socket among many tasks, and closes it after the last', async () => {
  const { proxy, client } = await behindProxy(stack.url);
  const puppets = await Promise.all(Array.from({ length: 10 }, () => startPuppet(stack)));
  const viewers = puppets.map(({ taskId }) => view(client, taskId));
  await Promise.all(puppets.map((puppet, index) => sayAndSee(puppet, viewers[index]!, `task ${index}`)));
  await Promise.all(puppets.map((puppet, index) => endAndCompare(puppet, viewers[index]!)));
  expect(proxy.exchanges.map(({ kind }) => kind)).toEqual(['websocket']);
  await eventually(proxy.openConnections).toBe(0);
});

it('gives each of two readers of one task the whole log', async () => {
  const client = clientAt(stack.url);
  const puppet = await startPuppet(stack);
  const early = view(client, puppet.taskId);
  await sayAndSee(puppet, early, 'one ');
  const late = view(client, puppet.taskId);
  puppet.say('two');
  await endAndCompare(puppet, early);
  expect(await late.done).toEqual(early.events);
});

describe('a checkpoint', () => {
  it('shows the earlier text before any request, resumes after it, and is gone at the end', async () => {
    const checkpoints = memoryCheckpoints();
    const puppet = await startPuppet(stack);
    puppet.say('Shown ');
    let shown: TaskView | undefined;
    for await (shown of clientAt(stack.url, { checkpoints }).watch(puppet.taskId)) if (shown.text.say) break;

    const { proxy, client } = await behindProxy(stack.url, { checkpoints, transports: ['sse'] });
    const views = client.watch(puppet.taskId);
    expect((await views.next()).value).toEqual(shown);
    expect(proxy.exchanges).toEqual([]);

    puppet.say('already.');
    puppet.end();
    let last;
    for await (last of views);
    expect(last).toMatchObject({ text: { say: 'Shown already.' }, result: 'done' });
    expect(proxy.exchanges[0]!.path).toContain(`lastEventId=${shown!.cursor}`);
    expect(checkpoints.get(puppet.taskId)).toBeUndefined();
  });

  const stale = JSON.stringify({
    format: 1,
    view: { cursor: '7-0', outputs: [{ name: 'say', text: 'Old', data: [] }] },
  });
  it.each([
    ['from another life of the task', () => stale],
    ['that is not JSON', () => '{'],
    ['in a store that fails', () => Promise.reject(new Error('Denied'))],
  ])('%s gives way to the log', async (_, get) => {
    const refuse = () => Promise.reject(new Error('Full'));
    const puppet = await startPuppet(stack);
    puppet.say('New');
    puppet.end();
    let last;
    for await (last of clientAt(stack.url, { checkpoints: { get, set: refuse, delete: refuse } }).watch(puppet.taskId));
    expect(last).toMatchObject({ status: 'COMPLETED', text: { say: 'New' } });
  });
});
