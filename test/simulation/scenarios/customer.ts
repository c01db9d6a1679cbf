import { isDeepStrictEqual } from 'node:util';
import { RefusalError, type TaskRecord } from '../../../libs/core/index.js';
import * as operations from '../../../libs/lifecycle/index.js';
import type { Store } from '../../../libs/store/index.js';
import type { Life } from '../ledger.js';
import type { Scene } from '../scene.js';
import { watch } from '../watcher.js';
import { SIGNALS, TOKENS, type Order } from './orders.js';

/** The owner of one task. It keeps what it was told, and holds the task's end against that. */
export class Customer {
  private life!: Life;
  /** The results that the answers to its inputs leave possible. Undefined allows any. */
  private results: unknown[] | undefined;
  private cancelled = false;

  constructor(
    private readonly scene: Scene,
    private readonly ownerId: string,
    private readonly type: string,
    private readonly order: Order,
  ) {}

  async create(clientRequestId: string): Promise<void> {
    const { world } = this.scene;
    const { ownerId, type, order: input } = this;
    const startAt = world.random.chance(0.15) ? world.now + world.random.between(0, 5000) : undefined;
    const maxUnfinished = world.random.chance(0.2) ? 100 : undefined;
    this.life = await this.scene.create({ ownerId, clientRequestId, type, input, startAt, maxUnfinished });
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

  /** Acts a moment from now. Undefined if the task is gone or the request is refused. */
  private async act<Answer>(action: (store: Store, task: TaskRecord) => Promise<Answer>, withinMs = 3000) {
    const { world } = this.scene;
    await world.sleep(world.random.span(withinMs));
    try {
      const answer = await this.scene.act(this.life, action);
      if (answer === undefined) this.turnedAway('as gone');
      return answer;
    } catch (error) {
      if (!(error instanceof RefusalError)) throw error;
      return this.turnedAway(`with "${error.message}"`);
    }
  }

  /** Every request of a customer is sound, so only the task's end or deletion is cause to turn one away. */
  private turnedAway(how: string): undefined {
    const { terminal, record, name } = this.life;
    this.scene.world.check(terminal ?? record.deleted, 'cause', () => `a request about ${name} was turned away ${how}`);
  }

  private async answer(): Promise<void> {
    const { world, ledger } = this.scene;
    const { life } = this;
    const { kind, padding, ms } = this.order;
    if (kind === 'signals') {
      const payloads = Array.from({ length: SIGNALS }, (_, index) => `${index} ${padding}`);
      for (const [index, payload] of payloads.entries()) {
        const signal = { name: 'note', clientSignalId: `s${index}`, payload };
        const status = await this.act((store, task) => operations.sendSignal(store, task, signal));
        if (status === 'ALREADY_TERMINAL') this.turnedAway(`with ${status}`);
        else if (status) world.count('signal accepted');
      }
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
    if (winners.length > 0) world.count(kind === 'callback' ? 'callback answered' : 'question answered');
    if (winners.length > 0 && !answers.includes(undefined)) world.count('rival answer refused');
    const unheard = rivals.filter((_, at) => answers[at] === undefined || answers[at] === 'NOT_FOUND');
    if (kind !== 'race') this.results = winners.length > 0 ? winners : [...unheard, ...lapsed];
  }

  private async meddle(): Promise<void> {
    const { world } = this.scene;
    const { random } = world;
    for (let moves = this.type === 'mixed' ? random.pick([0, 0, 1, 2]) : 0; moves > 0; moves--) {
      const move = async (store: Store, task: TaskRecord) => {
        const version = task.version === '1' ? '2' : '1';
        try {
          return await operations.moveTask(store, task, version).then(() => true);
        } catch (error) {
          // Retention removes a version that has had no worker and no task for a while.
          if (error instanceof RefusalError && !(await store.catalog.view()).version(task.type, version)) return false;
          throw error;
        }
      };
      if (await this.act(move)) world.count('move accepted');
    }
    if (random.chance(0.2)) {
      await world.sleep(random.span(8000));
      this.cancelled = (await this.scene.cancel(this.life, 'by its owner')) === true;
      if (!this.cancelled) this.turnedAway('when it was cancelled');
    }
    if (random.chance(0.12)) {
      if (!(await this.act((store, task) => operations.deleteTask(store, task).then(() => true), 8000))) return;
      const { terminal, name } = this.life;
      world.check(terminal, 'a deletion takes effect', () => `${name} goes on`);
      world.count('task deleted');
    }
  }

  private judge(): void {
    const { world } = this.scene;
    const { life, results, cancelled } = this;
    const { type, payload } = life.terminal!;
    const ending = () => `${life.name} ended with ${type} ${JSON.stringify(payload).slice(0, 200)}`;
    if (type !== 'TASK_COMPLETED') return;
    world.check(!cancelled, 'invariant 6', () => `after its cancellation was acknowledged, ${ending()}`);
    const foretold = results?.some((result) => isDeepStrictEqual(result, payload.result)) ?? true;
    world.check(foretold, 'invariant 6', () => `${ending()}, not one of ${JSON.stringify(results).slice(0, 200)}`);
    if (this.order.kind === 'parent') world.count('children returned');
    if (this.order.kind !== 'stream') return;
    const [shown = []] = life.outputs.values();
    const whole = shown.length === TOKENS && shown[0]!.startsWith(payload.result);
    world.check(whole, 'invariant 5', () => `${ending()} and shows ${shown.map((text) => text.slice(0, 9))}`);
  }
}
