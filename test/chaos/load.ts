import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { TaskreelClient } from '../../libs/client/index.js';
import type { Store } from '../../libs/store/index.js';
import { retryWhileUnavailable } from '../../libs/store/retrying.js';
import { mintToken } from '../support/api.js';
import { isTerminal } from './checker.js';
import { KINDS, readStored, type History, type SeenEvent } from './history.js';
import type { Installation } from './installation.js';
import type { Random } from './random.js';

/** A task that has not ended by then counts as stuck. */
const PATIENCE_MS = 150_000;
/** Time for a write that should not come, such as a second ending, to reach the log before it is read. */
const AFTERMATH_MS = 5000;

export async function clientsOf({ doors }: Installation) {
  const token = await mintToken('alice', { expiresInSeconds: 7 * 86_400 });
  // Neighbours in this list differ in both gateway and transport.
  return [0, 1, 2, 3, 4, 5].map((index) => {
    const transport = (['websocket', 'sse', 'polling'] as const)[index % 3]!;
    const options = { baseUrl: doors[index % 2]!.url, token, WebSocket, transports: [transport], maxAttempts: 100 };
    return { name: `${transport} on gateway-${index % 2}`, api: new TaskreelClient(options) };
  });
}

export type Clients = Awaited<ReturnType<typeof clientsOf>>;

export interface Order {
  kind?: (typeof KINDS)[number];
  size?: number;
  onCreated?(taskId: string): void;
  /** At each event that its first client gets. */
  onEvent?(): void;
}

/** Creates a task and sees it to its end, with one client from the start and another from a cursor. */
export async function playTask(
  clients: Clients,
  random: Random,
  { kind = random.pick(KINDS), size = 1 + random.below(8), onCreated, onEvent }: Order = {},
): Promise<History> {
  const home = random.below(clients.length);
  const [joinAt, thinkMs] = [1 + random.below(3), random.below(1000)];
  const [own, other] = [clients[home]!, clients[(home + 1) % clients.length]!];
  const history = newHistory('(not created)', kind, size);
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const pending: Promise<unknown>[] = [];
  const meanwhile = (what: string, work: () => Promise<unknown>) =>
    pending.push(work().catch((error) => history.errors.push(`${what} failed: ${error.message}`)));

  function watch({ name, api }: Clients[number], after?: string, listener?: (event: SeenEvent, count: number) => void) {
    const events: SeenEvent[] = [];
    const view: History['views'][number] = { client: name, after, events };
    history.views.push(view);
    const onConnection = ({ state }: { state: string }) => void (state === 'reconnecting' && (view.resumed = true));
    meanwhile(name, async () => {
      for await (const { eventId, type, payload } of api.observe(history.taskId, {
        lastEventId: after,
        signal,
        onConnection,
      })) {
        const count = events.push({ eventId, type, payload });
        listener?.(events.at(-1)!, count);
      }
    });
  }

  function answer({ api }: Clients[number], suspendId: string, actionType: string) {
    meanwhile('an action', async () => {
      await sleep(thinkMs);
      const { status } = await api.submitAction(history.taskId, { suspendId, actionType }, { signal });
      if (status === 'ACCEPTED' || status === 'DEDUPLICATED') history.accepted.push(actionType);
    });
  }

  meanwhile('a request', async () => {
    const conversationId = kind === 'agent' ? randomUUID() : undefined;
    const start = (input: object) => own.api.createTask({ taskType: kind, input, conversationId }, { signal });
    if (conversationId) await start({ message: 'hello' });
    const { taskId } = await start(conversationId ? { message: 'refund' } : { size });
    history.taskId = taskId;
    onCreated?.(taskId);
    watch(own, undefined, (event, count) => {
      onEvent?.();
      if (count === joinAt && !isTerminal(event)) watch(other, event.eventId);
      if (event.type !== 'TASK_SUSPENDED') return;
      // Two people answer at once, through different gateways.
      answer(own, event.payload.suspendId, kind === 'agent' ? 'approve' : 'yes');
      answer(other, event.payload.suspendId, kind === 'agent' ? 'approve' : 'no');
    });
    for (let note = 0; kind === 'continuing' && note < size; note++) {
      await (note % 2 === 0 ? own : other).api.sendSignal(taskId, 'note', note, { signal });
    }
    if (kind !== 'cancelled' && kind !== 'signalled') return;
    await sleep(thinkMs);
    if (kind === 'cancelled') return other.api.cancelTask(taskId, { signal });
    await own.api.sendSignal(taskId, 'note', 'one', { signal });
    await other.api.sendSignal(taskId, 'note', 'two', { signal });
  });
  for (const work of pending) await work;
  return history;
}

/** Adds what is stored, before retention removes it. Resolves with the task's history and its child's. */
export async function withStored(store: Store, history: History): Promise<History[]> {
  const deadline = Date.now() + 60_000;
  const read = (taskId: string) =>
    retryWhileUnavailable(
      () => readStored(store, taskId),
      () => Date.now() > deadline,
    );
  const complete = async (one: History) => {
    // The record may trail the log by a lease or two.
    do Object.assign(one, await sleep(AFTERMATH_MS).then(() => read(one.taskId)));
    while (/ACCEPTED|RUNNING/.test(one.status ?? '') && Date.now() < deadline - AFTERMATH_MS);
  };
  const childId = history.kind === 'parent' && history.views[0]?.events.at(-1)?.payload.result;
  const all = childId ? [history, newHistory(childId, 'child', 0)] : [history];
  await Promise.all(all.map((one) => complete(one).catch((error) => one.errors.push(`unreadable: ${error.message}`))));
  return all;
}

function newHistory(taskId: string, kind: History['kind'], size: number): History {
  return { taskId, kind, size, views: [], accepted: [], log: [], trail: [], errors: [] };
}
