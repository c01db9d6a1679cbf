import { isDeepStrictEqual } from 'node:util';
import { RefusalError } from '../../libs/core/errors.js';
import type { TaskRecord } from '../../libs/core/task-record.js';
import * as operations from '../../libs/lifecycle/index.js';
import type { Store } from '../../libs/store/index.js';
import type { Installation } from './installation.js';
import type { Ledger, Life } from './ledger.js';
import { SIGNALS, TOKENS, type Order } from './tasks.js';
import { watch } from './watcher.js';
import type { World } from './world.js';

export interface Scene {
  world: World;
  ledger: Ledger;
  installation: Installation;
}

/** The owner of one task. It keeps what it was told, and holds the task's end against that. */
export class Customer {
  life!: Life;
  /** The results that the answers to its inputs leave possible. Undefined allows any. */
  private results: unknown[] | undefined;
  private stopped: 'perhaps' | 'surely' | undefined;

  constructor(
    private readonly scene: Scene,
    private readonly ownerId: string,
    readonly type: string,
    readonly order: Order,
  ) {}

  async create(clientRequestId: string): Promise<void> {
    const { world, ledger, installation } = this.scene;
    const { ownerId, order: input } = this;
    const startAt = world.random.chance(0.15) ? world.now + world.random.span(8000) : undefined;
    const maxUnfinished = world.random.chance(0.2) ? 100 : undefined;
    const { task } = await installation.request(async ({ store }) => {
      const type = await operations.taskTypeFor(store, this.type);
      return operations.createTask(store, { ownerId, clientRequestId, type, input, startAt, maxUnfinished });
    });
    this.life = ledger.lives.get(task.life)!;
    world.check(task.ownerId === ownerId, 'invariant 8', () => `${ownerId} was given a task of ${task.ownerId}`);
    await this.list(world.random.chance(0.7) ? ownerId : undefined);
  }

  /** With no owner, as an operator does. */
  private async list(ownerId: string | undefined): Promise<void> {
    const { world, ledger, installation } = this.scene;
    const own = [...ledger.lives.values()].filter(({ record }) => record.ownerId === (ownerId ?? record.ownerId));
    const { tasks } = await installation.request(({ store }) => operations.listTasks(store, { ownerId, limit: 50 }));
    const foreign = tasks.find((task) => task.ownerId !== (ownerId ?? task.ownerId));
    world.check(!foreign, 'invariant 8', () => `${ownerId} learnt of a task of ${foreign?.ownerId}`);
    const missing = own.find(
      ({ record }) => !record.end && !record.deleted && !tasks.some(({ life }) => life === record.life),
    );
    world.check(!missing, 'listing', () => `${missing?.name} is not listed`);
  }

  /** Resolves once the task has ended as it should. */
  async attend(): Promise<void> {
    const { world, ledger, installation } = this.scene;
    const { life } = this;
    const watchers = Array.from({ length: world.random.between(0, 2) }, () => watch(world, installation, life));
    await Promise.all([this.answer(), this.meddle(), ...watchers, ledger.until(life, () => life.terminal)]);
    this.judge();
  }

  signal(clientSignalId: string, payload: unknown) {
    return this.act((store, task) => operations.sendSignal(store, task, { name: 'note', clientSignalId, payload }));
  }

  /** As a gateway's route does it, a moment from now. Undefined if the task is gone or the request is refused. */
  private async act<Answer>(action: (store: Store, task: TaskRecord) => Promise<Answer>, withinMs = 3000) {
    const { world, installation } = this.scene;
    const { id, life } = this.life.record;
    await world.sleep(world.random.span(withinMs));
    return installation
      .request(async ({ store }) => {
        const task = await store.tasks.get(id);
        return task?.life === life ? action(store, task) : undefined;
      })
      .catch((error) => (error instanceof RefusalError ? undefined : Promise.reject(error)));
  }

  private async answer(): Promise<void> {
    const { world, ledger } = this.scene;
    const { life } = this;
    const { kind, padding, ms } = this.order;
    if (kind === 'signals') {
      const payloads = Array.from({ length: SIGNALS }, (_, index) => `${index} ${padding}`);
      for (const [index, payload] of payloads.entries()) await this.signal(`s${index}`, payload);
      this.results = [payloads];
    }
    if (kind !== 'question' && kind !== 'race' && kind !== 'callback') return;
    const opened = () => life.entries.flatMap((entry) => (entry.kind === 'start' && entry.target) || [])[0];
    const id = await ledger.until(life, opened);
    if (!id) return;
    const lapsed = ms === undefined ? [] : [kind === 'callback' ? 'CallbackTimeoutError' : 'SuspensionExpiredError'];
    const rivals = ms !== undefined && world.random.chance(0.3) ? [] : ['first', 'second'];
    if (kind === 'callback') await this.act((store) => operations.heartbeatCallback(store, id));
    const send = (rival: string) =>
      this.act<string>((store, task) => {
        if (kind === 'callback') return operations.completeCallback(store, id, { value: rival });
        const action = { suspendId: id, clientActionId: rival, actionType: 'approve', payload: { padding } };
        return operations.answerQuestion(store, task, action, () => undefined);
      });
    const answers = await Promise.all(rivals.map(send));
    const winners = rivals.filter((_, at) => answers[at] === 'ACCEPTED' || answers[at] === 'DEDUPLICATED');
    world.check(winners.length <= 1, 'invariant 6', () => `both answers to ${life.name} were accepted`);
    const unheard = rivals.filter((_, at) => answers[at] === undefined || answers[at] === 'NOT_FOUND');
    if (kind !== 'race') this.results = winners.length > 0 ? winners : [...unheard, ...lapsed];
  }

  private async meddle(): Promise<void> {
    const { world } = this.scene;
    const { random } = world;
    for (let moves = this.type === 'mixed' ? random.pick([0, 0, 1, 2]) : 0; moves > 0; moves--) {
      await this.act((store, task) => operations.moveTask(store, task, task.version === '1' ? '2' : '1'));
      world.count('move');
    }
    if (random.chance(0.2)) {
      this.stopped = 'perhaps';
      if (await this.act((store, task) => operations.cancelTask(store, task, 'by its owner'), 8000))
        this.stopped = 'surely';
    }
    if (random.chance(0.12)) {
      this.stopped ??= 'perhaps';
      await this.act(operations.deleteTask, 8000);
      world.count('delete');
    }
  }

  private judge(): void {
    const { world } = this.scene;
    const { life, results, stopped } = this;
    const { type, payload } = life.terminal!;
    const ending = () => `${life.name} ended with ${type} ${JSON.stringify(payload).slice(0, 200)}`;
    if (type === 'TASK_CANCELLED') return world.check(stopped, 'invariant 9', ending);
    if (type === 'TASK_FAILED')
      return world.check(this.type === 'timed' && payload.code === 'TASK_TIMEOUT', 'invariant 9', ending);
    world.check(stopped !== 'surely', 'invariant 6', () => `after its cancellation was acknowledged, ${ending()}`);
    const foretold = results?.some((result) => isDeepStrictEqual(result, payload.result)) ?? true;
    world.check(foretold, 'invariant 6', () => `${ending()}, not one of ${JSON.stringify(results).slice(0, 200)}`);
    if (this.order.kind !== 'stream') return;
    const [shown = []] = life.outputs.values();
    const whole = shown.length === TOKENS && shown[0]!.startsWith(payload.result);
    world.check(whole, 'invariant 5', () => `${ending()} and shows ${shown.map((text) => text.slice(0, 9))}`);
  }
}
