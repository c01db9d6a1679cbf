import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { apiAt, JWT_SECRET, type Api } from '../support/api.js';
import { startTestBroker, type TestBroker } from '../support/broker.js';
import { freePort } from '../support/free-port.js';
import { buildRelease } from '../support/released-build.js';
import { ServiceProcess } from '../support/service-process.js';
import { asVariables } from '../support/stack.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli } from '../support/test-process.js';

type Era = 'then' | 'now';

let release: ReturnType<typeof buildRelease>;
beforeAll(() => void (release = buildRelease()));
afterAll(() => release?.remove());

async function newBroker() {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());
  return broker;
}

/** Starts a service of the released build, or of this one. */
async function launch(era: Era, command: string, { url: natsUrl }: TestBroker) {
  const port = await freePort();
  const settings = { natsUrl, jwtSecret: JWT_SECRET, [command === 'gateway' ? 'port' : 'healthPort']: port };
  const env = { ...asVariables({ ...settings, leaseMs: 2000, parkAfterMs: 10 }), FIXTURE_ERA: era };
  const tasks =
    era === 'then'
      ? join(release.folder, 'test/formats/tasks.ts')
      : fileURLToPath(new URL('../formats/tasks.ts', import.meta.url));
  const options = { env, program: era === 'then' ? release.program : undefined };
  const service = new ServiceProcess(
    command === 'worker' ? [command, tasks] : [command],
    options,
    `http://127.0.0.1:${port}`,
  );
  onTestFinished(() => service.kill());
  return service;
}

async function launchAll(era: Era, broker: TestBroker) {
  const services = [];
  for (const command of ['gateway', 'orchestrator', 'worker']) services.push(await launch(era, command, broker));
  await Promise.all(services.map((service) => service.ready()));
  return { ...apiAt(services[0]!.url), services };
}

/** Every stream's settings, and how far those that an idle installation leaves alone have got. */
async function streamsOf({ url }: TestBroker) {
  const nats = await connect({ servers: url });
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  await nats.close();
  return streams.map(({ config, state }) => [config, /catalog$/.test(config.name) || state.last_seq]);
}

const waitOf = async (api: Api, taskId: string) => (await api.request(`/tasks/${taskId}`)).body.waitingOn.at(-1);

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
