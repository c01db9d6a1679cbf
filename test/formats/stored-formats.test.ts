import { expect, it, onTestFinished } from 'vitest';
import { emptyTaskView, reduceTask } from '../../libs/client/index.js';
import { FORMAT } from '../../libs/core/format.js';
import { startTestBroker } from '../support/broker.js';
import { startLocalStack } from '../support/local-stack.js';
import { storeOf } from '../support/store.js';
import { eventually } from '../survival/trail.js';
import { restore } from './stored-data.js';

const formats = Array.from({ length: FORMAT }, (_, at) => at + 1);

it.each(formats)('opens data of format %i whole, and runs every task in it to its end', async (format) => {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());
  await broker.kill();
  const stored = restore(format, broker.dataDir);
  await broker.restart();
  process.env.FIXTURE_ERA = 'now';
  const { held } = await import('./tasks.js');
  const stack = await startLocalStack({ broker, tasks: [held], settings: { namespace: 'taskreel', leaseMs: 2000 } });
  onTestFinished(() => stack.stop());
  const id = (name: string) => stored[name]!.taskId;
  const token = await stack.token('root', { operator: true });
  const waitOf = async (name: string) => (await stack.request(`/tasks/${id(name)}`, { token })).body.waitingOn.at(-1);

  expect((await stack.request('/tasks')).body.tasks).toHaveLength(Object.keys(stored).length + 1);
  expect((await stack.request('/conversations/about signal/active-session')).body.sessionId).toBe(id('signal'));
  const found = async (query: string) =>
    (await stack.request(`/tasks?${query}`)).body.tasks.map((it: any) => it.taskId);
  const { search } = await storeOf(stack.settings);
  await eventually(async () => expect(await search.position('registry')).toBeGreaterThan(0));
  await eventually(async () => expect(await found('waitingOn=question')).toEqual([id('question')]));
  expect(await found(`errorCode=${(await stack.request(`/tasks/${id('failure')}`)).body.error.code}`)).toEqual([
    id('failure'),
  ]);
  const { suspendId } = (await waitOf('question')).question;
  await stack.request(`/tasks/${id('question')}/actions`, {
    body: { clientActionId: '1', suspendId, actionType: 'ok' },
  });
  await stack.request(`/tasks/${id('signal')}/signals/go`, { body: { clientSignalId: '1', payload: 'sent' } });
  await stack.request(`/callbacks/${(await waitOf('callback')).callbackId}/succeed`, { body: 7 });
  const retried = await stack.request(`/tasks/${id('failure')}/retry`, { body: { clientRequestId: 'retry' } });

  const resumed = { before: 'then', bytes: 600_000, after: 'now', files: ['Ein Anhang'] };
  expect(await stack.result(id('nothing'))).toEqual({ ...resumed, after: 'then' });
  expect(await stack.result(retried.body.taskId)).toEqual(resumed);
  expect(await stack.result(id('question'))).toEqual({ ...resumed, got: 'ok' });
  expect(await stack.result(id('signal'))).toEqual({ ...resumed, got: 'sent' });
  expect(await stack.result(id('callback'))).toEqual({ ...resumed, got: '7' });
  expect(await stack.result(id('timer'))).toEqual(resumed);
  expect(await stack.result(id('child'))).toEqual({ ...resumed, got: { ...resumed, files: [] } });
  expect(await stack.result(id('step'))).toEqual(resumed);
  expect(await stack.result(id('queued'))).toEqual({ ...resumed, before: 'now', files: [] });
  expect((await stack.events(id('step'))).reduce(reduceTask, emptyTaskView).text.after).toBe('now');
  for (const { taskId, events } of Object.values(stored)) {
    expect((await stack.events(taskId)).slice(0, events.length)).toEqual(events);
  }
});
