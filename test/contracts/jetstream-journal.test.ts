import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { decodeEntries } from '../../libs/core/commit.js';
import { refOf } from '../../libs/core/task-record.js';
import { createLogger } from '../../libs/process/logger.js';
import { answerQuestion, completeCallback, createTask, taskTypeFor } from '../../libs/lifecycle/index.js';
import { openStore, type Store } from '../../libs/store/index.js';
import { appendInput } from '../../libs/lifecycle/delivery.js';
import { claimTask, type Claim } from '../../services/executor-worker/claim.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { echo, waiting } from './child-tasks.js';
import { journalContract } from './journal-contract.js';

let stack: LocalStack;
let store: Store;
let closed = false;

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [echo, waiting] });
  const logger = createLogger({ service: 'test', level: 'error' });
  store = await openStore({ settings: { ...stack.settings, replicas: 1 }, logger });
  // No worker serves this type, so the test holds its claims.
  await store.catalog.announceType({ type: 'subject', version: '1' });
});

afterAll(async () => {
  closed = true;
  await stack?.stop();
  await store?.close();
});

journalContract('the JetStream', async () => {
  const type = await taskTypeFor(store, 'subject');
  const { task } = await createTask(store, { ownerId: 'alice', clientRequestId: randomUUID(), type, input: {} });
  const claimant = {
    store,
    workerId: 'test',
    version: '1',
    closed: () => closed,
    admitSuspect: () => 'alone' as const,
  };
  let claim: Claim | undefined;
  let deliveries = 0;
  // As a worker's nudge, but only for the newest claim: an older one must be stopped by the fence alone.
  store.log.watch(task.id, () => void claim?.log.check());

  return {
    async claim() {
      claim = undefined;
      const { phase, sequence } = await store.log.phase(task);
      const item = { task: refOf(task), after: phase === 'parked' ? sequence : 0 };
      const claimed = await claimTask(claimant, item, { sequence: 1, count: ++deliveries });
      if (typeof claimed === 'string') throw new Error(`The claim was refused: ${claimed}`);
      return (claim = claimed).journal;
    },
    async signal(id, name, payload) {
      await appendInput(store, task, { input: { kind: 'input', type: 'signal', id, name, payload, at: Date.now() } });
    },
    succeedCallback: async (id, value) => void (await completeCallback(store, id, { value })),
    async answer(suspendId, actionType) {
      await answerQuestion(store, task, { suspendId, actionType, clientActionId: 'one' }, () => undefined);
    },
    async commits() {
      const commits = [];
      for (let next = await store.log.next(task, 0); next; next = await store.log.next(task, next.sequence + 1)) {
        commits.push({ entries: decodeEntries(next.entries), events: await store.log.events(next) });
      }
      return commits;
    },
  };
});
