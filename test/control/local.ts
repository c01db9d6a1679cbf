import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startTestBroker, type TestBroker } from '../support/broker.js';
import { startLocalStack, type LocalStackOptions } from '../support/local-stack.js';

export { eventually } from '../survival/trail.js';

/** One broker for the file. Each call of the result starts an installation on it, which ends with the test. */
export function installations() {
  let broker: TestBroker;
  beforeAll(async () => void (broker = await startTestBroker()));
  afterAll(() => broker.stop());
  return async (options: LocalStackOptions) => {
    const stack = await startLocalStack({ broker, ...options, settings: { parkAfterMs: 20, ...options.settings } });
    onTestFinished(() => stack.stop());
    const operator = await stack.token('root', { operator: true });
    const detail = async (taskId: string) => (await stack.request(`/tasks/${taskId}`)).body;
    const end = async (taskId: string) => (await stack.events(taskId)).at(-1)!;
    const cancel = (taskId: string) => stack.request(`/tasks/${taskId}/cancel`, { method: 'POST' });
    async function approve(taskId: string) {
      const { suspendId } = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload as { suspendId: string };
      const body = { clientActionId: 'yes', suspendId, actionType: 'approve' };
      return stack.request(`/tasks/${taskId}/actions`, { body });
    }
    return { ...stack, operator, detail, end, cancel, approve };
  };
}

export const question = { reasonCode: 'approval_required', allowedActions: ['approve'] };

export function latch() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}
