import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { defineTask } from 'taskreel';
import { expect, it, onTestFinished } from 'vitest';
import { startTestBroker } from '../support/broker.js';
import { storeOf } from '../support/store.js';
import { tempFolder } from '../support/temp-folder.js';
import { eventually, installations, question } from './local.js';

const start = installations();
const MIB = 1024 * 1024;
const plain = defineTask({ type: 'plain', run: async () => 'done' });

async function ownBroker(config?: string) {
  const broker = await startTestBroker({ config });
  onTestFinished(() => broker.stop());
  return broker;
}

it('reports itself unready while the broker is away, and takes tasks once it is back', async () => {
  const broker = await ownBroker();
  const stack = await start({ tasks: [plain], broker });
  const services = [stack.worker!, stack.orchestrator!, stack.gateway];
  const readiness = () => Promise.all(services.map(async (service) => (await service.ready()).ready));
  await broker.kill();
  await eventually(async () => expect(await readiness()).toEqual([false, false, false]));
  await broker.restart();
  await eventually(async () => expect(await readiness()).toEqual([true, true, true]));

  expect(await stack.run('plain')).toBe('done');
});

it('restores consumers that were deleted under it', async () => {
  const stack = await start({ tasks: [plain] });
  await stack.run('plain');
  const connection = await connect({ servers: stack.broker.url });
  onTestFinished(() => connection.close());
  const { consumers } = await jetstreamManager(connection);
  const { names } = await storeOf(stack.settings);
  await consumers.delete(names.work.name, names.queue('plain', '1').consumer);
  await consumers.delete(names.registry.name, 'orchestrator');

  expect(await stack.run('plain')).toBe('done');
});

it('refuses data of a newer format, in one sentence', async () => {
  const stack = await start({});
  const { broker, names } = await storeOf(stack.settings);
  await broker.append(`${names.catalog.prefix}format`, '{"v":3}');

  await expect(stack.addWorker([plain])).rejects.toThrow(/has format 3, and this release of Taskreel reads format 2/);
});

it.each([
  ['the usual', undefined, [MIB - 200, MIB + 1, 12 * MIB]],
  ['a small', 'max_payload: 64KB', [65_000, 66_000, MIB]],
])('carries values under, over and far over %s message limit through a replay', async (_name, config, sizes) => {
  let runs = 0;
  const big = defineTask({
    type: 'big',
    run: async ({ bytes, echo }: { bytes: number; echo: string }, ctx) => {
      const value = await ctx.step('make', async (step) => {
        runs += 1;
        await step.write('é'.repeat(bytes / 2));
        return 'v'.repeat(bytes);
      });
      await ctx.wait({ milliseconds: 100 });
      return value + echo.length;
    },
  });
  const stack = await start({ tasks: [big], broker: await ownBroker(config) });
  for (const bytes of sizes) {
    const echo = 'e'.repeat(Math.min(bytes, 2 * MIB));
    const taskId = await stack.create('big', { bytes, echo });
    const events = await stack.events(taskId);
    const text = events.map(({ payload }) => ('text' in payload ? payload.text : '')).join('');
    expect(text === 'é'.repeat(bytes / 2)).toBe(true);
    expect((await stack.detail(taskId)).result === 'v'.repeat(bytes) + echo.length).toBe(true);
  }
  expect(runs).toBe(sizes.length);
});

it('refuses a result over the limit with both sizes, and does not run its step again', async () => {
  let runs = 0;
  const huge = defineTask({
    type: 'huge',
    run: (_, ctx) => ctx.step('render', async () => ((runs += 1), 'v'.repeat(17 * MIB))),
  });
  const stack = await start({ tasks: [huge] });
  const { payload } = await stack.end(await stack.create('huge'));

  expect(payload).toMatchObject({ message: expect.stringMatching(/"render".*17 MiB.*16 MiB/) });
  expect(runs).toBe(1);
});

it('refuses new tasks with the cause when storage is nearly full, and lets a running one finish', async () => {
  const hoard = defineTask({
    type: 'hoard',
    run: async (_, ctx) => {
      await ctx.step('fill', async () => 'v'.repeat(MIB));
      await ctx.suspend('review', question);
      return 'finished';
    },
  });
  const stack = await start({ tasks: [hoard, plain], broker: await ownBroker(), settings: { maxStorageBytes: MIB } });
  const taskId = await stack.create('hoard');
  await stack.events(taskId, 'TASK_SUSPENDED');

  await eventually(() => expect(stack.create('plain')).rejects.toThrow(/503.*nearly full/));
  await stack.approve(taskId);
  expect(await stack.result(taskId)).toBe('finished');
});

it('refuses a credentials file that holds none, rather than waiting for the broker', async () => {
  const stack = await start({});
  const natsCreds = join(tempFolder({ 'user.creds': 'not credentials\r\n' }), 'user.creds');

  await expect(stack.addWorker([plain], { natsCreds })).rejects.toThrow(
    /--nats-creds must name a NATS credentials file/,
  );
});
