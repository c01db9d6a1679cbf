import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { backup, restore } from '../../cli/commands/backup.js';
import { commandSettings } from '../../cli/settings.js';
import { TaskreelClient, type TaskView } from '../../libs/client/index.js';
import { defineTask } from '../../libs/durable/index.js';
import { resolveSettings } from '../../libs/process/setting.js';
import { LogWriter } from '../../libs/store/index.js';
import { readAll, TRANSPORTS, watch, type Watcher } from '../streams/watchers.js';
import { apiAt, type Api } from '../support/api.js';
import type { TestBroker } from '../support/broker.js';
import { startFaultProxy } from '../support/fault-proxy.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { storeOf } from '../support/store.js';
import { tempFolder } from '../support/temp-folder.js';
import { eventually } from '../survival/trail.js';

/** Writes what it is told, so that two histories take the same sequences and differ only in their text. */
const dictation = defineTask({
  type: 'dictation',
  run: async (_, ctx) => {
    const words: string[] = [];
    for (let count = 0; count < 3; count++) {
      const word = String(await ctx.waitForSignal('word'));
      await ctx.step(`word${count}`, async (step) => step.write(word));
      words.push(word);
    }
    return words.join(' ');
  },
});

async function start() {
  const stack = await startLocalStack({ tasks: [dictation], settings: { parkAfterMs: 10, leaseMs: 2000 } });
  onTestFinished(() => stack.stop());
  return stack;
}

/** Resolves once the word is in the log, and the task has parked or ended. */
async function dictate(stack: LocalStack, api: Api, taskId: string, word: string) {
  const body = { clientSignalId: word, payload: word };
  await eventually(async () =>
    expect((await api.request(`/tasks/${taskId}/signals/word`, { body })).status).toBeLessThan(300),
  );
  const { log, tasks } = await storeOf(stack.settings);
  await eventually(async () => {
    expect(JSON.stringify((await api.request(`/tasks/${taskId}/events`)).body.events)).toContain(word);
    expect((await log.phase((await tasks.get(taskId))!)).phase).not.toBe('claimed');
  });
}

/** Copies the broker's folder, and returns the function that puts the copy in its place. */
async function snapshot(broker: TestBroker) {
  const [live, copy] = [join(broker.dataDir, 'jetstream'), tempFolder()];
  broker.freeze();
  cpSync(live, copy, { recursive: true });
  broker.thaw();
  return async () => {
    await broker.kill();
    rmSync(live, { recursive: true });
    cpSync(copy, live, { recursive: true });
    await broker.restart();
  };
}

/** The same by `backup` and `restore`, on a server that stays up, so that no gateway is warned by a reconnect. */
async function backUp(stack: LocalStack) {
  const settings = resolveSettings(commandSettings.restore, stack.settings);
  const { broker } = await storeOf(stack.settings);
  const folder = tempFolder();
  const { streams } = await eventually(() => backup(folder, settings));
  return async () => {
    await Promise.all([stack.worker!.stop(), stack.orchestrator!.stop()]);
    for (const { config } of streams) await broker.deleteStream(config.name);
    await restore(folder, settings);
    await Promise.all([stack.addWorker(), stack.addOrchestrator()]);
  };
}

const textOf = (...watchers: Watcher[]) => watchers.flatMap(({ texts }) => Object.values(texts)).join(' ');

it.each(['snapshot', 'snapshot, with the gateway back late', 'backup'])(
  'splices no two histories when the broker is put back to a %s',
  async (way) => {
    const stack = await start();
    const link = await startFaultProxy(stack.broker.url);
    onTestFinished(() => link.close());
    const { url } = await stack.addGateway({ natsUrl: link.url });
    const taskId = await stack.create('dictation');
    await dictate(stack, stack, taskId, 'kept');
    const keptCursor = (await stack.request(`/tasks/${taskId}`)).body.cursor;
    const putBack = await (way === 'backup' ? backUp(stack) : snapshot(stack.broker));
    await dictate(stack, stack, taskId, 'lost');

    const open = await Promise.all(TRANSPORTS.map((transport) => watch(transport, url, taskId)));
    await Promise.all(open.map((watcher) => watcher.until(() => textOf(watcher) === 'kept lost')));
    const token = await stack.token();
    const followed = (['websocket', 'sse', 'polling'] as const).map((transport) => {
      const client = new TaskreelClient({ baseUrl: url, token, transports: [transport], WebSocket, maxAttempts: 30 });
      const seen = { view: undefined as TaskView | undefined, isWaiting: false };
      const watching = async () => {
        for await (seen.view of client.watch(taskId));
        return Object.values(seen.view!.text).join(' ');
      };
      const observing = async () => {
        for await (const event of client.observe(taskId)) expect(JSON.stringify(event)).not.toContain('real');
      };
      const onConnection = ({ state }: { state: string }) => void (seen.isWaiting ||= state === 'live');
      const result = client.awaitResult(taskId, { onConnection });
      return { seen, ends: Promise.allSettled([watching(), result, observing()]) };
    });
    await eventually(() => {
      for (const { seen } of followed)
        expect(seen).toMatchObject({ view: { text: { word1: 'lost' } }, isWaiting: true });
    });

    // This gateway hears nothing of the new history until that is as long as the old one.
    if (way.includes('late')) link.faults = () => ({ refuse: true });
    await putBack();
    await dictate(stack, stack, taskId, 'real');
    link.faults = () => undefined;
    await eventually(async () => expect((await apiAt(url).request(`/tasks/${taskId}`)).status).toBe(200));
    await dictate(stack, stack, taskId, 'end');

    for (const [index, transport] of TRANSPORTS.entries()) {
      const watcher = await open[index]!.ended();
      expect([transport, textOf(watcher), watcher.outcome]).toEqual([transport, 'kept lost', expect.any(Number)]);
      expect(watcher.outcome).not.toBe(1000);
      const gone = await readAll(transport, url, taskId, { after: watcher.events.at(-1).eventId });
      expect([gone.outcome, gone.events]).toEqual([transport === 'websocket' ? 4410 : 410, []]);
      expect(textOf(await readAll(transport, url, taskId, { after: keptCursor }))).toBe('real end');
    }
    for (const { ends } of followed) {
      const whole = { value: 'kept real end' };
      expect(await ends).toMatchObject([whole, whole, { reason: { code: 'CURSOR_GONE' } }]);
    }
  },
);

it('stops a writer whose last commit was lost, though another now has its sequence', async () => {
  const stack = await start();
  await stack.worker!.stop();
  const taskId = await stack.create('dictation');
  const store = await storeOf(stack.settings);
  const task = (await store.tasks.get(taskId))!;
  const park = () => ({ mark: { phase: 'parked', version: '1' } as const });
  const putBack = await snapshot(stack.broker);
  const stale = new LogWriter(store.log, task, () => false);
  await stale.write(park);

  await putBack();
  const successor = new LogWriter((await storeOf(stack.settings)).log, task);
  await successor.write(park);

  // A write that met the outage would read the log again in any case.
  await eventually(async () => expect(await store.check()).toBe('ok'));
  expect(successor.state.head).toBe(stale.state.head);
  expect([await stale.write(park), stale.gone]).toEqual([false, true]);
});
