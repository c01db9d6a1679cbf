import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, it } from 'vitest';
import type { TestBroker } from '../../support/broker.js';
import { tempFolder } from '../../support/temp-folder.js';
import { runCli } from '../../support/test-process.js';
import { launch, launchAll, newBroker, release, waitOf } from './eras.js';

/** Every stream's settings, and how far those that an idle installation leaves alone have got. */
async function streamsOf({ url }: TestBroker) {
  const nats = await connect({ servers: url });
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  await nats.close();
  return streams.map(({ config, state }) => [config, /catalog$/.test(config.name) || state.last_seq]);
}

it('takes over from the released build, and from its backup, but changes nothing beside its services', async () => {
  const broker = await newBroker();
  const old = await launchAll('then', broker);
  const create = (on: string) => old.create('held', { on, line: on });
  const [question, signal, failure] = [await create('question'), await create('signal'), await create('failure')];
  await old.events(failure);
  await expect.poll(() => waitOf(old, question), { timeout: 30_000 }).toMatchObject({ kind: 'question' });
  await expect.poll(() => waitOf(old, signal), { timeout: 30_000 }).toMatchObject({ kind: 'signal' });

  const seen = (await old.request(`/tasks/${signal}/events`)).body.events;

  const [gateway, ...others] = old.services;
  async function expectRefusal() {
    const service = await launch('now', 'orchestrator', broker);
    expect(await service.exited).not.toBe(0);
    expect(service.logs.join('\n')).toContain('Stop every older');
  }
  await expectRefusal();
  expect(await old.result(await create('nothing'))).toMatchObject({ after: 'then' });

  // An idle gateway leaves no trace in JetStream, and still counts.
  await Promise.all(others.map((service) => service.terminate()));
  const before = await streamsOf(broker);
  await expectRefusal();
  expect(await streamsOf(broker)).toEqual(before);
  await gateway!.ready();
  await gateway!.kill();

  const backup = join(tempFolder(), 'backup');
  const restored = await newBroker();
  expect(await runCli(['backup', backup, '--nats-url', broker.url], release)).toMatchObject({ code: 0 });
  expect(await runCli(['restore', backup, '--nats-url', restored.url])).toMatchObject({ code: 0 });

  for (const data of [broker, restored]) {
    const api = await launchAll('now', data);
    const { suspendId } = (await waitOf(api, question)).question;
    await api.request(`/tasks/${question}/actions`, { body: { clientActionId: '1', suspendId, actionType: 'ok' } });
    await api.request(`/tasks/${signal}/signals/go`, { body: { clientSignalId: '1', payload: 'sent' } });
    const retried = await api.request(`/tasks/${failure}/retry`, { body: { clientRequestId: 'retry' } });
    const resumed = { before: 'then', after: 'now' };
    expect(await api.result(question)).toMatchObject({ ...resumed, got: 'ok' });
    expect(await api.result(signal)).toMatchObject({ ...resumed, got: 'sent' });
    const events = await api.events(signal);
    expect(events.slice(0, seen.length)).toEqual(seen);
    const afterOldCursor = await api.request(`/tasks/${signal}/events?afterEventId=${seen.at(-1).eventId}`);
    expect(afterOldCursor.body.events).toEqual(events.slice(seen.length));
    expect(await api.result(retried.body.taskId)).toMatchObject(resumed);
    await Promise.all(api.services.map((service) => service.kill()));
  }

  const late = await launch('then', 'gateway', broker);
  expect(await late.exited).not.toBe(0);
  expect(late.logs.join('\n')).toContain('Upgrade Taskreel');
});
