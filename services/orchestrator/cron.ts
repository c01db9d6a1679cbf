import { CRON_OWNER, hashOf, latestTick, ticksAfter, type TaskType } from '../../libs/core/index.js';
import type { Logger } from '../../libs/process/index.js';
import {
  BrokerUnavailableError,
  cronProgressKey,
  cronScheduleOf,
  forgetFormerCron,
  type CronProgress,
  type Store,
} from '../../libs/store/index.js';
import { ConflictError, createTask } from '../../libs/lifecycle/index.js';

const CHECK_MS = 250;

/**
 * Starts a task at each tick of a type's schedule, while a worker serves the type. The tick is the task's idempotency
 * key, so any number of orchestrators start it once. Of the ticks that an outage missed, the latest is started.
 */
export class CronClock {
  private readonly timer: NodeJS.Timeout;
  private readonly nextLook = new Map<string, { schedule: string; at: number }>();
  private checking: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {
    this.timer = setInterval(() => {
      this.checking ??= this.check()
        .catch(() => undefined)
        .finally(() => (this.checking = undefined));
    }, CHECK_MS);
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.checking;
  }

  private async check(): Promise<void> {
    const view = await this.store.catalog.view();
    for (const name of view.types.keys()) {
      const type = view.current(name);
      if (!type || type.workers === 0) continue;
      const schedule = cronScheduleOf(type);
      const known = this.nextLook.get(name);
      const now = Date.now();
      if (known?.schedule === schedule && known.at > now) continue;
      try {
        if (!type.cron) await forgetFormerCron(this.store.catalog, name);
        this.nextLook.set(name, {
          schedule,
          at: type.cron ? await this.fire(type, type.cron, schedule, now) : Infinity,
        });
      } catch (error) {
        if (error instanceof BrokerUnavailableError) return;
        this.logger.error({ err: error, taskType: name }, 'A scheduled task could not be started.');
        this.nextLook.set(name, { schedule, at: now + 60_000 });
      }
    }
  }

  /** Resolves with when to look again. */
  private async fire(
    type: TaskType,
    { input = {}, ...cron }: NonNullable<TaskType['cron']>,
    schedule: string,
    now: number,
  ): Promise<number> {
    const progress = this.store.catalog.bucket<CronProgress>();
    const key = cronProgressKey(type.type);
    const known = await progress.read(key);
    // A new schedule has missed nothing.
    const tick = known?.schedule === schedule ? latestTick(cron, known.doneUpTo, now) : undefined;
    if (tick !== undefined) {
      const scheduledAt = new Date(tick).toISOString();
      const clientRequestId = `cron_${hashOf(type.type)}_${scheduledAt}`;
      await createTask(this.store, {
        ownerId: CRON_OWNER,
        clientRequestId,
        type,
        input,
        metadata: { scheduledAt },
      }).catch((error: unknown) => {
        // The type refuses a task while an earlier one is under way, so this tick is skipped.
        if (!(error instanceof ConflictError)) throw error;
      });
    }
    if (tick !== undefined || known?.schedule !== schedule) {
      await progress.write(key, { schedule, doneUpTo: tick ?? now }, known?.revision ?? 0);
    }
    return ticksAfter(cron, now, 1)[0] ?? Infinity;
  }
}
