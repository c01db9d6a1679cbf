import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { eventually, installations, question } from './local.js';

const start = installations();

const build = (version: string, says = version) =>
  defineTask({
    type: 'review',
    version,
    run: async (_input, ctx) => {
      const drafted = await ctx.step('draft', async () => says);
      await ctx.suspend('review', question);
      return [drafted, says];
    },
  });

it('resumes a parked task on a new build of the same version', async () => {
  const stack = await start({ tasks: [build('1', 'old build')] });
  const taskId = await stack.create('review');
  await stack.events(taskId, 'TASK_SUSPENDED');
  await stack.worker!.stop();
  await stack.addWorker([build('1', 'new build')]);
  await stack.approve(taskId);

  expect(await stack.result(taskId)).toEqual(['old build', 'new build']);
});

it('keeps a task on its version while new ones take the newest served, by number', async () => {
  const stack = await start({ tasks: [build('9')] });
  const old = await stack.create('review');
  const newer = await stack.addWorker([build('10'), build('2')]);
  const versionOfNew = async () => (await stack.detail(await stack.create('review'))).version;
  await eventually(async () => expect(await versionOfNew()).toBe('10'));
  await stack.approve(old);
  expect(await stack.result(old)).toEqual(['9', '9']);

  await newer.stop();
  await eventually(async () => expect(await versionOfNew()).toBe('9'));
});

it('says that no worker matches a task, and lets an operator move it, started or not', async () => {
  const stack = await start({ tasks: [build('1')] });
  const parked = await stack.create('review');
  await stack.events(parked, 'TASK_SUSPENDED');
  await stack.worker!.stop();
  const queued = await stack.create('review');
  await stack.addWorker([build('2')]);
  await stack.approve(parked);
  const move = (taskId: string, version: string, token = stack.operator) =>
    stack.request(`/tasks/${taskId}/move`, { body: { version }, token });

  await eventually(async () =>
    expect((await stack.detail(parked)).waitingOn).toEqual([{ kind: 'worker', taskType: 'review', version: '1' }]),
  );
  expect((await move(parked, '3')).body.message).toMatch(/no version "3".*"1", "2"/);
  expect((await move(parked, '2', await stack.token())).status).toBe(403);
  await Promise.all([move(parked, '2'), move(queued, '2')]);
  await stack.approve(queued);
  expect([await stack.result(parked), await stack.result(queued)]).toEqual([
    ['1', '2'],
    ['2', '2'],
  ]);
});

it('takes a running task from its worker when it is moved', async () => {
  const hung = defineTask({
    type: 'job',
    version: '1',
    run: (_, ctx) => ctx.step('work', (step) => step.write('stuck').then(() => new Promise<string>(() => undefined))),
  });
  const mended = defineTask({ type: 'job', version: '2', run: (_, ctx) => ctx.step('work', async () => 'mended') });
  const stack = await start({ tasks: [hung] });
  const taskId = await stack.create('job');
  await stack.events(taskId, 'TASK_OUTPUT');
  await stack.addWorker([mended]);
  const move = () => stack.request(`/tasks/${taskId}/move`, { body: { version: '2' }, token: stack.operator });
  await eventually(async () => expect((await move()).status).toBeLessThan(300));

  expect(await stack.result(taskId)).toBe('mended');
});
