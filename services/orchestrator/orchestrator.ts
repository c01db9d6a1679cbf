import { decodeRecord } from '../../libs/core/index.js';
import { within, type Logger, type OrchestratorSettings } from '../../libs/process/index.js';
import {
  observeInstallation,
  ORCHESTRATOR_CONSUMER,
  type Alarm,
  type Delivery,
  type Place,
  type Store,
} from '../../libs/store/index.js';
import {
  advanceBulkAction,
  advanceSchedule,
  indexRecords,
  indexSuspensions,
  queueEndWebhook,
  queueQuestionWebhook,
  releaseHeldStarts,
  releaseWebhook,
  suspensionKey,
  wakeWhenDue,
  type SlotChange,
} from '../../libs/lifecycle/index.js';
import { Admission } from './admission.js';
import { CronClock } from './cron.js';
import { Follower } from './follower.js';
import { completeHandOff, watchExpiry } from './hand-offs.js';
import { Reconciler } from './reconciler.js';
import { TaskDuties } from './task-duties.js';
import { TurnKeeper } from './turn-keeper.js';
import { WebhookSender, type WebhookSettings } from './webhooks/sender.js';

type Settings = Pick<OrchestratorSettings, 'leaseMs' | 'cancelTimeoutMs' | 'graceMs'> & WebhookSettings;

/** Follows the buckets and the timers, and does what each record calls for. It does not close the store. */
export class Orchestrator {
  private readonly admission: Admission;
  private readonly duties: TaskDuties;
  private reconcilers: Reconciler[] = [];
  private followers: Follower[] = [];
  private cron: CronClock | undefined;
  private webhooks: WebhookSender | undefined;
  private turns: TurnKeeper | undefined;

  constructor(
    private readonly store: Store,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {
    this.admission = new Admission(store);
    this.duties = new TaskDuties(store, this.admission, settings.cancelTimeoutMs);
  }

  get healthy(): boolean {
    return this.reconcilers.every((reconciler) => reconciler.healthy);
  }

  start(): void {
    const { store, logger } = this;
    const { tasks, receipts, suspensions } = store;
    const follow = (place: Place, filter: string, reconcile: (delivery: Delivery) => Promise<void>): Reconciler => {
      const spec = { stream: place.name, name: ORCHESTRATOR_CONSUMER, filter, ackWaitMs: this.settings.leaseMs };
      const { metrics } = store.telemetry;
      const counted = (seen: Delivery): Promise<void> => reconcile(seen).then(() => metrics?.count('hand_offs', {}));
      return new Reconciler(store.broker, spec, logger, metrics ? counted : reconcile);
    };
    const { webhookUrl } = this.settings;
    if (webhookUrl !== undefined) this.webhooks = new WebhookSender(store, webhookUrl, this.settings, logger);
    const questions = new Follower(store, logger, 'suspensions', indexSuspensions, false);
    this.followers = [questions, new Follower(store, logger, 'registry', indexRecords, true)];
    this.reconcilers = [
      follow(tasks.place, `${tasks.place.prefix}>`, async (seen) => {
        const task = tasks.decode(seen);
        await this.duties.reconcile(task, Date.now());
        if (this.webhooks && task.end && !task.deleted) await queueEndWebhook(store, task);
      }),
      follow(receipts.place, `${receipts.place.prefix}>`, (seen) =>
        completeHandOff(store, receipts, receipts.keyOf(seen), receipts.decode(seen)),
      ),
      follow(suspensions.place, `${suspensions.place.prefix}>`, async (seen) => {
        const suspension = suspensions.decode(seen);
        if (suspension.question) questions.nudge();
        if (this.webhooks && suspension.status === 'OPEN') await queueQuestionWebhook(store, suspension, seen.at);
        return suspension.status === 'OPEN'
          ? watchExpiry(store, suspension, Date.now())
          : completeHandOff(store, suspensions, suspensions.keyOf(seen), suspension);
      }),
      follow(store.bulk.place, store.bulk.filter, (seen) =>
        advanceBulkAction(store, store.bulk.records.decode(seen), logger),
      ),
      follow(store.schedules.place, store.schedules.filter, (seen) =>
        advanceSchedule(store, store.schedules.keyOf(seen), Date.now(), seen.sequence),
      ),
      follow(store.names.work, store.work.alarms, (seen) =>
        this.ring(decodeRecord<Alarm | SlotChange>(seen.data.toString())),
      ),
    ];
    this.cron = new CronClock(store, logger);
    this.turns = new TurnKeeper(store, logger);
    observeInstallation(store);
  }

  /** What is cut off is delivered again. */
  async stop(): Promise<void> {
    const stopping = [this.cron, this.turns, this.webhooks, ...this.followers, ...this.reconcilers].map(async (part) =>
      part?.stop(),
    );
    await within(this.settings.graceMs, Promise.all(stopping));
    this.webhooks?.close();
  }

  private async ring(alarm: Alarm | SlotChange): Promise<void> {
    const { store } = this;
    if (alarm.kind === 'slot') return this.admission.changeSlot(alarm);
    // The broker's clock says that it is due, whatever ours says.
    const now = Math.max(Date.now(), alarm.dueAt);
    switch (alarm.kind) {
      case 'line':
        return this.admission.recheck(alarm.line);
      case 'pause':
        return releaseHeldStarts(store, alarm.type);
      case 'schedule':
        return advanceSchedule(store, alarm.key, now);
      case 'webhook':
        return releaseWebhook(store, alarm.key, now);
      case 'wake':
        return wakeWhenDue(store, alarm.task, await store.log.phase(alarm.task), now);
      case 'task': {
        const task = await store.tasks.find(alarm.task);
        if (task && !task.end) await this.duties.reconcile(task, now);
        return;
      }
      case 'suspension': {
        const suspension = await store.suspensions.read(suspensionKey(alarm.task.life, alarm.id));
        if (suspension) await watchExpiry(store, suspension, now);
      }
    }
  }
}
