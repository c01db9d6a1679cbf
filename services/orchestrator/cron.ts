import { Cron } from 'croner';
import { CRON_OWNER, hashOf, type TaskType } from '../../libs/core/index.js';
import type { Logger } from '../../libs/process/index.js';
import { BrokerUnavailableError, type Store } from '../../libs/store/index.js';
import { ConflictError, createTask } from '../../libs/lifecycle/index.js';

const CHECK_MS = 250;

interface Progress {
  schedule: string;
  /** Every tick up to here has been fired or passed over. */
  doneUpTo: number;
}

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
      if (!type?.cron || type.workers === 0) continue;
      const schedule = JSON.stringify([type.cron.expression, type.cron.timeZone]);
      const known = this.nextLook.get(name);
      const now = Date.now();
      if (known?.schedule === schedule && known.at > now) continue;
      try {
        this.nextLook.set(name, { schedule, at: await this.fire(type, type.cron, schedule, now) });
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
    { expression, timeZone, input = {} }: NonNullable<TaskType['cron']>,
    schedule: string,
    now: number,
  ): Promise<number> {
    const cron = new Cron(expression, { timezone: timeZone });
    const progress = this.store.catalog.bucket<Progress>();
    const key = `cron.${hashOf(type.type)}`;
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
    return cron.nextRun(new Date(now))?.getTime() ?? Infinity;
  }
}

/** The last tick after `after` and up to `now`. */
function latestTick(cron: Cron, after: number, now: number): number | undefined {
  // Ticks fall on whole seconds, and the search looks strictly before its reference.
  const tick = cron.previousRuns(1, new Date(Math.floor(now / 1000) * 1000 + 1000))[0]?.getTime();
  return tick !== undefined && tick > after && tick <= now ? tick : undefined;
}
