import { randomBytes } from 'node:crypto';
import { appendFileSync, cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { defineAgent } from '../../libs/agent/index.js';
import { TaskreelClient } from '../../libs/client/index.js';
import { defineTask } from '../../libs/durable/index.js';
import { resolveSettings } from '../../libs/process/setting.js';
import { Snapshots } from '../../libs/store/nats/snapshots.js';
import { mockModel, textOf } from '../../test/agents/mock-model.js';
import { startTestBroker } from '../../test/support/broker.js';
import { startLocalStack, type LocalStackOptions } from '../../test/support/local-stack.js';
import { tempFolder } from '../../test/support/temp-folder.js';
import { runCli } from '../../test/support/test-process.js';
import { commandSettings } from '../settings.js';
import { backup, restore } from './backup.js';

// These tests start Taskreel several times over.
vi.setConfig({ testTimeout: 240_000 });

let drafts = 0;
const review = defineTask({
  type: 'review',
  run: async (_, ctx) => {
    const draft = await ctx.step('draft', async () => ++drafts);
    await ctx.suspend('review', { reasonCode: 'check', allowedActions: ['approve'] });
    return {
      draft,
      bytes: await ctx.step(
        'read',
        async () => (await new Response(ctx.task.attachments[0]!.stream()).arrayBuffer()).byteLength,
      ),
    };
  },
});
const echo = defineAgent({ type: 'echo', model: mockModel((prompt) => ({ text: prompt.map(textOf).join() })) });

async function start(options: LocalStackOptions = {}) {
  const stack = await startLocalStack({ tasks: [review, echo], ...options });
  onTestFinished(() => stack.stop());
  return stack;
}

it('carries a waiting task, its attachment, a conversation and a pending timer to another server', async () => {
  const old = await start();
  const client = new TaskreelClient({ baseUrl: old.url, token: await old.token() });
  const { taskId } = await client.createTask({
    taskType: 'review',
    attachments: [new File([randomBytes(300_000)], 'a.bin')],
  });
  const history = await old.events(taskId, 'TASK_SUSPENDED');
  await old.result(await old.create('echo', { message: 'one' }, { conversationId: 'chat' }));
  await old.worker!.stop();
  const later = await old.create('review', {}, { startAt: new Date(Date.now() + 1500).toISOString() });
  await Promise.all([old.gateway.stop(), old.orchestrator!.stop()]);

  const { namespace } = old.settings;
  const folder = join(tempFolder(), 'backup');
  expect(await runCli(['backup', folder, '--nats-url', old.broker.url, '--namespace', namespace])).toMatchObject({
    code: 0,
  });

  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());
  const settings = resolveSettings(commandSettings.restore, { natsUrl: broker.url, namespace });
  const damaged = tempFolder();
  cpSync(folder, damaged, { recursive: true });
  appendFileSync(join(damaged, `${namespace}_work.tar.s2`), 'x');
  await expect(restore(damaged, settings)).rejects.toThrow('is damaged, so nothing was restored');
  await restore(folder, settings);
  await expect(restore(folder, settings)).rejects.toThrow('already holds the namespace');

  const fresh = await start({ broker, settings: { namespace } });
  expect(await fresh.events(taskId, 'TASK_SUSPENDED')).toEqual(history);
  const { suspendId } = history.at(-1)!.payload as { suspendId: string };
  await fresh.request(`/tasks/${taskId}/actions`, { body: { clientActionId: '1', suspendId, actionType: 'approve' } });
  expect(await fresh.result(taskId)).toEqual({ draft: 1, bytes: 300_000 });
  await fresh.events(later, 'TASK_SUSPENDED');
  const turn = await fresh.create('echo', { message: 'two' }, { conversationId: 'chat' });
  expect(await fresh.result(turn)).toMatchObject({ text: 'one,one,two' });
});

it('discards a backup during which a task was written', async () => {
  const stack = await start();
  const { take } = Snapshots.prototype;
  const spy = vi.spyOn(Snapshots.prototype, 'take').mockImplementationOnce(async function (this: Snapshots, ...args) {
    const info = await take.apply(this, args);
    await stack.create('review');
    return info;
  });
  onTestFinished(() => spy.mockRestore());

  const folder = tempFolder();
  await expect(backup(folder, resolveSettings(commandSettings.backup, stack.settings))).rejects.toThrow(
    'Tasks changed during the backup',
  );
  expect(readdirSync(folder)).toEqual([]);
});
