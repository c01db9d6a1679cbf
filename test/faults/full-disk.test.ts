import { expect, it } from 'vitest';
import { emptyTaskView, reduceTask } from '../../libs/client/index.js';
import { StorageFullError } from '../../libs/store/broker.js';
import { storeOf } from '../support/store.js';
import { eventually, newTrail } from '../survival/trail.js';
import { stackWith } from './installation.js';

it.each([
  ['server', 'jetstream { max_file_store: 4MB }'],
  ['account', 'accounts { A { jetstream { max_file: 4MB }, users: [{ user: a, password: a }] } }\nno_auth_user: a'],
])("refuses new tasks at the %s's storage limit, and finishes accepted ones once there is room", async (_, config) => {
  const stack = await stackWith({ broker: { config }, retention: 1, settings: { leaseMs: 2000, parkAfterMs: 50 } });
  const trail = newTrail();
  const asking = await stack.create('asker', trail.input);
  const { suspendId } = (await stack.events(asking, 'TASK_SUSPENDED')).at(-1)!.payload;
  const streaming = await stack.create('story', trail.input);
  await stack.events(streaming, 'TASK_OUTPUT');
  const { broker, names, tasks } = await storeOf({ natsUrl: stack.broker.url });
  const asleep = await stack.create('sleeper', { ...trail.input, ms: 5000 });
  const timers = `${names.work.prefix}timer.${(await tasks.get(asleep)).life}.*`;
  await eventually(async () => expect(await broker.count(names.work.name, timers)).toBe(1));

  await broker.ensureStream({ name: 'ballast', subjects: ['ballast'], kind: 'log' });
  for (const bytes of [65_536, 1024, 1]) {
    const fill = async () => {
      for (;;) await broker.append('ballast', Buffer.alloc(bytes));
    };
    await expect(fill()).rejects.toThrow(StorageFullError);
  }

  const refused = await stack.request('/tasks', { body: { clientRequestId: 'late', taskType: 'echo', input: 1 } });
  expect([refused.status, refused.body.message]).toEqual([503, expect.stringMatching(/storage/i)]);
  const body = { clientActionId: 'once', suspendId, actionType: 'approve' };
  const answer = () => stack.request(`/tasks/${asking}/actions`, { body });
  expect((await answer()).status).toBe(503);
  expect((await stack.request(`/tasks/${streaming}`)).status).toBe(200);
  trail.open();
  // Storage stays full while a lease passes and the timer falls due, which NATS then never fires by itself.
  const fullAt = Date.now();
  await eventually(() => expect(Date.now() - fullAt).toBeGreaterThan(5000));

  await broker.deleteStream('ballast');
  await eventually(async () => expect((await answer()).status).toBe(200));
  const text = reduceTask(emptyTaskView, await stack.events(streaming)).text.write;
  expect(text).toBe(await stack.result(streaming));
  await Promise.all([stack.result(asking), stack.result(asleep)]);
  expect(['outline', 'publish', 'after', 'act'].map((step) => trail.pids(step).length)).toEqual([1, 1, 1, 1]);
  expect(await eventually(() => stack.run('echo', 'again'))).toBe('again');
});
