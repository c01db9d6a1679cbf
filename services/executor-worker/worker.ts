import { decodeRecord, randomId, type WorkItem } from '../../libs/core/index.js';
import type { TaskDefinition } from '../../libs/durable/engine.js';
import { wakeMismatched } from '../../libs/lifecycle/index.js';
import { within } from '../../libs/process/index.js';
import { retryLater, retryWhileUnavailable, type Delivery } from '../../libs/store/index.js';
import { CLAIM_KINDS } from './claim-report.js';
import type { WorkerContext } from './execution-host.js';
import { Intake, type Slot } from './intake.js';
import { Pacing } from './pacing.js';
import { Presence } from './presence.js';
import { Suspects } from './suspects.js';
import { TaskRun, type RunContext } from './task-run.js';

const TICK_MS = 250;
const MAX_RENEW_MS = 2000;
/** The end of the grace period is kept for handing tasks over. */
const HAND_OVER_MS = 1000;

/** Claims tasks from the queues of its definitions, and runs them. It does not close the store. */
export class Worker {
  private readonly context: RunContext;
  private readonly intake: Intake;
  private readonly presence: Presence;
  /** By the life of the task. An old park may still be finishing while its wake-up runs. */
  private readonly runs = new Map<string, TaskRun[]>();
  private readonly cleanUps: (() => void)[] = [];
  private onIdle: (() => void) | undefined;

  constructor(
    context: WorkerContext,
    private readonly definitions: readonly TaskDefinition[],
  ) {
    const { concurrency: slots } = context.settings;
    const id = randomId().slice(0, 12);
    this.context = {
      ...context,
      workerId: id,
      pacing: new Pacing(),
      suspects: new Suspects(context.settings.maxCrashes),
      state: 'running',
    };
    this.intake = new Intake(slots);
    this.presence = new Presence(context.store, { id, slots, running: () => this.intake.used }, definitions);
    const { metrics } = context.store.telemetry;
    metrics?.observe('worker_slots', (report) => {
      report(this.intake.used, { state: 'used' });
      report(slots - this.intake.used, { state: 'free' });
    });
    // A series that first appears at 1 shows no increase, so the first takeover would raise no alert.
    for (const { type } of definitions) {
      for (const kind of CLAIM_KINDS) metrics?.count('claims', { task_type: type, kind }, 0);
    }
  }

  get healthy(): boolean {
    return this.intake.healthy;
  }

  async start(signal?: AbortSignal): Promise<void> {
    const { store, settings } = this.context;
    await retryWhileUnavailable(
      () => this.presence.start(),
      () => signal?.aborted === true,
    );
    const renewMs = Math.min(MAX_RENEW_MS, settings.leaseMs / 4);
    const tickMs = Math.min(TICK_MS, renewMs);
    let ticks = 0;
    const timer = setInterval(() => {
      const renew = ++ticks % Math.floor(renewMs / tickMs) === 0;
      this.each((run) => run.tick(renew));
    }, tickMs);
    this.cleanUps.push(
      () => clearInterval(timer),
      store.broker.listen(store.names.hint('input'), ({ data }) => {
        this.runs.get(data.toString())?.forEach((run) => run.nudge());
      }),
      store.onReconnect(() => this.each((run) => run.tick(true))),
    );
    for (const definition of this.definitions) {
      this.intake.add(
        (receive) => store.work.consume(definition.type, definition.version, settings.leaseMs, receive),
        (delivery, slot) => void this.take(definition, delivery, slot),
      );
    }
    wakeMismatched(store, this.definitions, () => this.context.state !== 'running').catch((err: unknown) => {
      this.context.logger.debug({ err }, 'The tasks that wait for matching code could not be woken.');
    });
  }

  /** Lets running steps finish within the grace period, and hands every task over as soon as it can go. */
  async stop(): Promise<void> {
    const { graceMs } = this.context.settings;
    const leaving = Promise.all([this.intake.stop(), this.presence.stop()]);
    await this.windDown('draining', graceMs - Math.min(HAND_OVER_MS, graceMs / 2));
    await this.windDown('handing over', HAND_OVER_MS);
    await this.windDown('closed', 0);
    for (const cleanUp of this.cleanUps) cleanUp();
    await within(HAND_OVER_MS / 2, leaving);
  }

  private async windDown(state: RunContext['state'], patienceMs: number): Promise<void> {
    this.context.state = state;
    this.each((run) => run.windDown());
    if (this.runs.size > 0) await within(patienceMs, new Promise<void>((resolve) => (this.onIdle = resolve)));
  }

  private each(action: (run: TaskRun) => void): void {
    for (const runs of this.runs.values()) runs.forEach(action);
  }

  private async take(definition: TaskDefinition, delivery: Delivery, slot: Slot): Promise<void> {
    let item: WorkItem | undefined;
    try {
      item = decodeRecord<WorkItem>(delivery.data.toString());
      const same = this.runs.get(item.task.life)?.find((run) => run.delivery.sequence === delivery.sequence);
      // The lease ran out, as when the broker was away, but the task is still running here.
      if (same) same.delivery = delivery;
      else await this.run(definition, new TaskRun(this.context, definition, item, delivery, slot));
    } catch (error) {
      retryLater(delivery, error, this.context.logger, { taskId: item?.task?.id });
    } finally {
      slot.release();
    }
  }

  private async run(definition: TaskDefinition, run: TaskRun): Promise<void> {
    const { life } = run.item.task;
    const runs = this.runs.get(life) ?? [];
    this.runs.set(life, runs);
    runs.push(run);
    try {
      const tookMs = await run.run();
      if (tookMs !== undefined) this.presence.completed(definition, tookMs);
    } finally {
      // In place, so that the Map's discarded tables do not keep the run alive.
      runs.splice(runs.indexOf(run), 1);
      if (runs.length === 0) this.runs.delete(life);
      if (this.runs.size === 0) this.onIdle?.();
    }
  }
}
