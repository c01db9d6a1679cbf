import { afterAll, beforeAll, expect, it } from 'vitest';
import { createLogger } from '../../libs/process/logger.js';
import { answerQuestion } from '../../libs/lifecycle/index.js';
import { openStore } from '../../libs/store/index.js';
import { suspensionKey } from '../../libs/lifecycle/suspensions.js';
import { startGatewayStack, type GatewayStack } from './contract.js';

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack()));
afterAll(() => stack.stop());

/** Does a gateway's work for an action, and falls silent before the write after the first `writes`. */
async function answerAndDie(taskId, action, writes: number) {
  const store = await openStore({
    settings: { ...stack.settings, replicas: 1 },
    logger: createLogger({ level: 'silent' }),
  });
  const task = await store.tasks.get(taskId);
  const append = store.broker.append.bind(store.broker);
  const died = new Promise((resolve) => {
    store.broker.append = (...write) => (writes-- > 0 ? append(...write) : new Promise(() => resolve('died')));
  });
  const outcome = await Promise.race([died, answerQuestion(store, task, action, () => {})]);
  const decided = (await store.suspensions.read(suspensionKey(task.life, action.suspendId))).status === 'RESOLVED';
  await store.close();
  return { outcome, decided };
}

it('loses no action when the gateway dies between any two of its writes while no orchestrator runs', async () => {
  const deaths = [];
  let orchestrator = stack.orchestrator;
  for (let writes = 0, outcome; outcome !== 'ACCEPTED'; writes++) {
    const { taskId, suspendId } = await stack.ask();
    await orchestrator.stop();
    const action = { clientActionId: 'a1', suspendId, actionType: 'approve' };
    const attempt = await answerAndDie(taskId, action, writes);
    outcome = attempt.outcome;
    if (outcome === 'died') deaths.push(attempt.decided);
    orchestrator = await stack.addOrchestrator();

    // A decided action takes effect even if its client never asks again.
    if (attempt.decided) await stack.result(taskId);
    const repeat = await stack.call(`/tasks/${taskId}/actions`, { body: action });
    expect(repeat.body.status).toBe(attempt.decided ? 'DEDUPLICATED' : 'ACCEPTED');
    expect((await stack.events(taskId)).map(({ type }) => type).slice(3)).toEqual([
      'TASK_ACTION_ACCEPTED',
      'TASK_OUTPUT',
      'TASK_COMPLETED',
    ]);
  }
  expect(deaths).toEqual(expect.arrayContaining([false, true]));
});
