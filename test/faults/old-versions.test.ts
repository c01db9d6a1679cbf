import { expect, it, onTestFinished } from 'vitest';
import { defineTask } from '../../libs/durable/index.js';
import { startLocalStack } from '../support/local-stack.js';
import { storeOf } from '../support/store.js';
import { eventually } from '../survival/trail.js';

const deploy = (version: string) =>
  defineTask({
    type: 'reply',
    version,
    run: async (input: { park?: boolean }, ctx) => {
      if (input.park) await ctx.suspend('review', { reasonCode: 'check', allowedActions: ['approve'] });
      return version;
    },
  });

it('removes a version with no worker and no task, and its consumer, but never the newest', async () => {
  const stack = await startLocalStack({ settings: { taskRetentionMs: 1000 } });
  onTestFinished(() => stack.stop());
  const { work } = await storeOf(stack.settings);
  const token = await stack.token('ops', { operator: true });
  const versions = async () =>
    (await stack.request('/task-types', { token })).body.taskTypes[0].versions.map(
      ({ version }: { version: string }) => version,
    );
  async function deployFor(version: string, use: () => Promise<unknown>) {
    const worker = await stack.addWorker([deploy(version)]);
    await eventually(async () => expect(await stack.run('reply', {})).toBe(version));
    await use();
    await worker.stop();
  }

  await deployFor('f00d', async () => undefined);
  await deployFor('beef', async () => stack.events(await stack.create('reply', { park: true }), 'TASK_SUSPENDED'));
  const serving = await stack.addWorker([deploy('cafe')]);
  await deployFor('abba', async () => undefined);
  expect(await versions()).toEqual(['abba', 'cafe', 'beef', 'f00d']);
  expect(await work.backlog('reply', 'f00d')).toBeDefined();

  await stack.addRetention();
  await eventually(async () => expect(await versions()).toEqual(['abba', 'cafe', 'beef']));
  expect(await work.backlog('reply', 'f00d')).toBeUndefined();
  // By the time this one has gone too, the others have been looked at again.
  await serving.stop();
  await eventually(async () => expect(await versions()).toEqual(['abba', 'beef']));
  await deployFor('f00d', async () => expect(await versions()).toEqual(['f00d', 'abba', 'beef']));
});
