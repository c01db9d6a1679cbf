import { defineTask } from 'taskreel';
import { TaskreelClient } from 'taskreel/client';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { storeOf } from '../support/store.js';
import { runCli } from '../support/test-process.js';
import { eventually, installations, latch, question } from './local.js';

const start = installations();
const EVERY_SECOND = '* * * * * *';
const RARELY = '0 0 29 2 *';

const digest = defineTask({
  type: 'digest',
  input: z.object({ team: z.string() }),
  run: async ({ team }, ctx) => ({ team, metadata: ctx.task.metadata }),
});
const asking = defineTask({ type: 'asking', run: (_, ctx) => ctx.suspend('review', question) });
const sales = { taskType: 'digest', input: { team: 'sales' }, cron: RARELY };

async function installation(options: Parameters<typeof start>[0] = {}) {
  const settings = { minScheduleIntervalMs: 0, ...options.settings };
  const stack = await start({ tasks: [digest, asking], ...options, settings });
  const clientFor = (token: string) => new TaskreelClient({ baseUrl: stack.url, token, maxAttempts: 1 });
  const store = await storeOf(stack.settings);
  const timers = () => store.broker.count(store.names.work.name, `${store.names.work.prefix}timer.>`);
  return { ...stack, store, timers, alice: clientFor(await stack.token()), root: clientFor(stack.operator) };
}

const passed = (at: number) => eventually(() => expect(Date.now()).toBeGreaterThan(at));

it("starts an owner's task once at each tick, with two orchestrators, and none from a pause", async () => {
  const { alice, ...stack } = await installation();
  await stack.addOrchestrator();
  const fields = { ...sales, cron: EVERY_SECOND, overlap: 'allow' as const, tags: ['daily'], metadata: { a: 1 } };
  await alice.putSchedule('résumé / 1', fields);
  await eventually(async () => expect((await alice.getSchedule('résumé / 1')).lastRuns[1]?.status).toBe('COMPLETED'));
  expect((await alice.pauseSchedule('résumé / 1')).nextRuns).toEqual([]);
  const pausedAt = Date.now();
  expect((await alice.putSchedule('résumé / 1', fields)).paused).toBe(true);
  await passed(pausedAt + 1100);
  const resumedAt = Date.now();
  const [next] = (await alice.resumeSchedule('résumé / 1')).nextRuns;
  await eventually(async () =>
    expect((await alice.getSchedule('résumé / 1')).lastRuns[0]!.scheduledAt >= next!).toBe(true),
  );
  await alice.deleteSchedule('résumé / 1');

  const results: any[] = await Promise.all((await alice.listTasks()).tasks.map(({ taskId }) => stack.result(taskId)));
  const ticks = results.map(({ metadata }) => Date.parse(metadata.scheduledAt));
  expect(results[0]).toMatchObject({ team: 'sales', metadata: { a: 1, scheduleId: 'résumé / 1' } });
  expect(new Set(ticks).size).toBe(ticks.length);
  expect(ticks.filter((at) => at > pausedAt && at < resumedAt)).toEqual([]);
  expect((await alice.listTasks()).tasks[0]!.tags).toEqual(['daily']);
});

it('skips a tick, and refuses a run, while the last task is unfinished', async () => {
  const { alice, ...stack } = await installation();
  await alice.putSchedule('s', { taskType: 'asking', cron: RARELY });
  const { taskId } = await alice.runSchedule('s', { clientRequestId: 'one' });
  expect(await alice.runSchedule('s', { clientRequestId: 'one' })).toMatchObject({ taskId, deduplicated: true });
  await expect(alice.runSchedule('s')).rejects.toMatchObject({ code: 'TASK_CONFLICT', details: { taskId } });
  await alice.putSchedule('s', { taskType: 'asking', cron: EVERY_SECOND });
  await eventually(async () => expect((await alice.getSchedule('s')).lastRuns[0]!.skipped).toMatch(/has not ended/));
  expect((await alice.pauseSchedule('s')).lastRuns.at(-1)).toMatchObject({ taskId, manual: true });

  await stack.approve(taskId);
  await stack.result(taskId);
  const tries = await Promise.allSettled([1, 2, 3, 4].map(() => alice.runSchedule('s')));
  expect(tries.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
});

it('refuses what a creation would, and a bad cron line or time zone, and changes nothing', async () => {
  const internal = defineTask({ type: 'internal', access: 'operators', run: async () => 1 });
  let banned = 'legal';
  const ownershipPolicy = { mayCreate: (_: unknown, { input }: any) => input.team !== banned, mayAccess: () => true };
  const { alice, root } = await installation({
    tasks: [digest, internal],
    gateway: { ownershipPolicy },
    settings: { minScheduleIntervalMs: 60_000 },
  });
  const before = await alice.putSchedule('s', { ...sales, cron: '0 9 * * mon-fri', timeZone: 'Asia/Kathmandu' });
  expect(before.nextRuns.map((at) => at.slice(11, 16))).toEqual(['03:15', '03:15', '03:15']);
  const refusals: [object, number, RegExp][] = [
    [{ cron: '0 9 * * ? *' }, 422, /AWS.*"0 9 \* \* \*"/],
    [{ cron: '0 25 * * *' }, 422, /hour/],
    [{ cron: '0 0 31 2 *' }, 422, /no time in the future/],
    [{ cron: '2040-01-01T09:00' }, 422, /is not like/],
    [{ cron: '0,30 0 9 * * *' }, 422, /min-schedule-interval/],
    [{ timeZone: 'Europe/Pari' }, 422, /IANA/],
    [{ timeZone: 'BST' }, 422, /IANA/],
    [{ timezone: 'Europe/Paris' }, 422, /timezone: is not a known field/],
    [{ input: { team: 1 } }, 422, /input.team/],
    [{ input: { team: 'x'.repeat(40_000) } }, 413, /limit is 32/],
    [{ input: { team: 'legal' } }, 403, /may not create/],
    [{ taskType: 'internal' }, 400, /No worker has announced/],
  ];
  for (const [fields, status, message] of refusals) {
    const refusal = { status, message: expect.stringMatching(message) };
    await expect(alice.putSchedule('s', { ...sales, ...fields })).rejects.toMatchObject(refusal);
  }
  banned = 'sales';
  await expect(alice.runSchedule('s')).rejects.toMatchObject({ status: 403 });
  await expect(alice.resumeSchedule('s')).rejects.toMatchObject({ status: 403 });
  expect((await alice.listSchedules()).schedules).toEqual([before]);

  await root.putSchedule('s', { taskType: 'internal', cron: RARELY });
  expect(await root.awaitResult((await root.runSchedule('s')).taskId)).toBe(1);
});

it("counts its tasks toward the owner's limit, and starts no type that a deploy has closed to users", async () => {
  const { alice, ...stack } = await installation({ settings: { maxUnfinishedTasks: 1 } });
  await stack.create('asking');
  await alice.putSchedule('s', { ...sales, cron: EVERY_SECOND });
  const reason = async () => (await alice.getSchedule('s')).lastRuns[0]?.skipped;
  await expect(alice.runSchedule('s')).rejects.toMatchObject({ status: 429 });
  await eventually(async () => expect(await reason()).toMatch(/limit of 1 unfinished/));
  await stack.addWorker([defineTask({ type: 'digest', version: '2', access: 'operators', run: async () => 1 })]);
  await eventually(async () => expect(await reason()).toMatch(/No worker has announced/));
});

it('holds an owner to the cap under requests at once, and erases their schedules and timers with them', async () => {
  const { alice, root, store, timers, ...stack } = await installation({ settings: { maxSchedules: 3 } });
  const puts = await Promise.allSettled([...'abcdefgh'].map((id) => alice.putSchedule(id, sales)));
  const refused = puts.flatMap((put) => (put.status === 'rejected' ? put.reason.code : []));
  expect(refused).toEqual(Array(5).fill('TOO_MANY_SCHEDULES'));
  const first = await alice.listSchedules({ limit: 2 });
  expect((await alice.listSchedules({ cursor: first.nextCursor! })).schedules).toHaveLength(1);
  for (const minute of [1, 2, 3])
    await alice.putSchedule(first.schedules[0]!.scheduleId, { ...sales, cron: `${minute} 0 29 2 *` });
  await root.putSchedule('own', sales);
  await eventually(async () => expect(await timers()).toBe(4));

  await stack.request('/owners/alice/tasks', { method: 'DELETE', token: stack.operator });
  expect((await root.listSchedules()).schedules.map(({ ownerId }) => ownerId)).toEqual(['root']);
  expect(await store.schedules.count('*.*')).toBe(1);
  await eventually(async () => expect(await timers()).toBe(1));
});

it('shows operators a cron in code, and never runs a tick from a deploy that lacked it', async () => {
  const ticks: number[] = [];
  const ran = latch();
  const run = async (_: unknown, ctx: any) => {
    ticks.push(Date.parse(ctx.task.metadata.scheduledAt));
    ran.open();
  };
  const withCron = defineTask({ type: 'tick', cron: EVERY_SECOND, run });
  const { alice, root, ...stack } = await installation({ tasks: [withCron] });
  await ran.opened;
  await eventually(async () =>
    expect((await root.listSchedules()).schedules).toMatchObject([
      {
        scheduleId: 'tick',
        source: 'code',
        lastRuns: expect.arrayContaining([expect.objectContaining({ status: 'COMPLETED' })]),
      },
    ]),
  );
  expect((await alice.listSchedules()).schedules).toEqual([]);
  await expect(root.pauseSchedule('tick', { ownerId: 'taskreel:cron' })).rejects.toThrow(/changed by a deploy/);

  await stack.orchestrator!.stop();
  await stack.worker!.stop();
  const without = await stack.addWorker([defineTask({ type: 'tick', run })]);
  const goneAt = Date.now();
  await passed(Math.ceil(goneAt / 1000) * 1000);
  await without.stop();
  const backAt = Date.now();
  await stack.addWorker([withCron]);
  await stack.addOrchestrator();
  await eventually(() => expect(Math.max(...ticks)).toBeGreaterThan(backAt));
  expect(ticks.filter((at) => at > goneAt && at < backAt)).toEqual([]);
});

it('is put, run, listed and deleted from the command line', async () => {
  const stack = await installation();
  const env = { TASKREEL_URL: stack.url, TASKREEL_TOKEN: await stack.token() };
  const cli = async (...args: string[]) => (await runCli(['schedules', ...args], { env })).stdout;
  const when = ['--cron', '0 9 29 2 *', '--time-zone', 'Asia/Tokyo'];
  expect(await cli('put', 'leap', '--type', 'digest', ...when, '-i', '{"team":"a"}')).toMatch(
    /Next +\d+-02-29 09:00:00/,
  );
  expect(await stack.result((await cli('run', 'leap')).trim())).toMatchObject({ team: 'a' });
  expect(await cli('list')).toMatch(/leap +alice +digest .*-02-29T00:00:00/);
  expect(await cli('delete', 'leap')).toBe('Deleted leap.\n');
});
