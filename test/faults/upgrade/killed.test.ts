import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, it, onTestFinished } from 'vitest';
import { UPGRADE_STEPS } from '../../../libs/store/upgrade/steps.js';
import { startCluster } from '../../chaos/cluster.js';
import type { Api } from '../../support/api.js';
import { tempFolder } from '../../support/temp-folder.js';
import { launch, launchAll, newBroker, waitOf, type Place } from './eras.js';
import { preloading } from '../installation.js';

/** Where the released build's services connect, and where this build's do: on a cluster, to different nodes. */
type Places = Record<'older' | 'newer', Place>;

const BROKERS = {
  async 'one server'(): Promise<Places> {
    const broker = await newBroker();
    return { older: broker, newer: broker };
  },
  async 'a cluster'(): Promise<Places> {
    const cluster = await startCluster(tempFolder());
    onTestFinished(() => cluster.stop());
    const at = (index: number) => ({ url: cluster.nodes[index]!.urlFor(), replicas: 3 });
    return { older: at(0), newer: at(2) };
  },
};

it.each(['one server', 'a cluster'] as const)(
  'loses nothing to kill -9 at each stage of the upgrade, on %s',
  async (kind) => {
    const { older, newer } = await BROKERS[kind]();
    const { username: user, password: pass, host } = new URL(newer.url);
    const nats = await connect({ servers: host, ...(user && { user, pass }) });
    onTestFinished(() => nats.close());
    const { streams, consumers } = await jetstreamManager(nats);
    const catalog = 'KV_taskreel_catalog';
    const format = async () =>
      (await streams.getMessage(catalog, { last_by_subj: `$KV.taskreel_catalog.format` }))!.json<{ done?: string[] }>();
    async function layout() {
      const all = await streams.list().next();
      const ofStream = async ({ config }: (typeof all)[number]) => [
        config,
        (await consumers.list(config.name).next()).map((consumer) => consumer.config),
      ];
      return { format: await format(), streams: await Promise.all(all.map(ofStream)) };
    }

    const old = await launchAll('then', older);
    const create = (on: string, line = on) => old.create('held', { on, line });
    const [done, failure] = [await create('nothing'), await create('failure')];
    await old.events(failure);
    const retry = (await old.request(`/tasks/${failure}/retry`, { body: { clientRequestId: 'retry' } })).body.taskId;
    await Promise.all([old.events(done), old.events(retry)]);
    const [question, signal, step] = [await create('question'), await create('signal'), await create('step')];
    await expect.poll(() => waitOf(old, question), { timeout: 30_000 }).toMatchObject({ kind: 'question' });
    await expect.poll(() => waitOf(old, signal), { timeout: 30_000 }).toMatchObject({ kind: 'signal' });
    await old.events(step, ({ payload }) => 'text' in payload && payload.text === 'then');
    const queued = await create('nothing', 'question');

    const before = await layout();
    for (const command of ['gateway', 'orchestrator', 'worker', 'retention']) {
      const service = await launch('now', command, newer);
      expect(await service.exited).not.toBe(0);
      expect(service.logs.join('\n')).toContain('Nothing was changed. Stop every older');
    }
    expect(await layout()).toEqual(before);

    const parent = await create('child');
    await expect.poll(() => waitOf(old, parent), { timeout: 30_000 }).toBeDefined();
    const [gateway, ...others] = old.services;
    await Promise.all(others.map((service) => service.kill()));
    const unclaimed = await create('nothing', 'unclaimed');
    const eventsOf = async (api: Api, taskId: string) => (await api.request(`/tasks/${taskId}/events`)).body.events;
    const begun = [done, failure, retry, question, signal, step, parent];
    const seen = await Promise.all(begun.map((taskId) => eventsOf(old, taskId)));
    await gateway!.kill();

    // Each service makes one more change, or a few at once, and dies.
    let kills = 0;
    for (; (await format()).done?.length !== Object.keys(UPGRADE_STEPS).length; kills++) {
      expect(kills).toBeLessThan(60);
      const service = await launch('now', 'retention', newer, preloading('upgrade/fuse.mjs', {}));
      await service.exited;
      expect(service.child.signalCode, service.logs.join('\n')).toBe('SIGKILL');
      if (kills > 0) continue;
      const late = await launch('then', 'gateway', older);
      expect(await late.exited).not.toBe(0);
      expect(late.logs.join('\n')).toContain('Upgrade Taskreel');
    }
    expect(kills).toBeGreaterThan(Object.keys(UPGRADE_STEPS).length + 2);

    const api = await launchAll('now', newer);
    const { suspendId } = (await waitOf(api, question)).question;
    await api.request(`/tasks/${question}/actions`, { body: { clientActionId: '1', suspendId, actionType: 'ok' } });
    await api.request(`/tasks/${signal}/signals/go`, { body: { clientSignalId: '1', payload: 'sent' } });
    const [resumed, fresh] = [
      { before: 'then', bytes: 600_000, after: 'now' },
      { before: 'now', after: 'now' },
    ];
    expect(
      await Promise.all([done, question, signal, step, parent, queued, unclaimed].map((id) => api.result(id))),
    ).toMatchObject([
      { before: 'then', after: 'then' },
      { ...resumed, got: 'ok' },
      { ...resumed, got: 'sent' },
      resumed,
      { ...resumed, got: { after: 'now' } },
      fresh,
      fresh,
    ]);
    for (const [index, taskId] of begun.entries()) {
      expect((await api.events(taskId)).slice(0, seen[index].length)).toEqual(seen[index]);
    }
    expect((await api.request('/tasks?limit=50')).body.tasks).toHaveLength(begun.length + 3);
    const record = await streams.getMessage('KV_taskreel_registry', {
      last_by_subj: `$KV.taskreel_registry.${failure}`,
    });
    expect(record!.json()).toMatchObject({ retriedAs: retry });
  },
);
