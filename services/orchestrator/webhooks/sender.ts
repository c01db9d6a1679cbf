import { parseDuration, SettingError, type Logger, type OrchestratorSettings } from '../../../libs/process/index.js';
import {
  BrokerUnavailableError,
  ORCHESTRATOR_CONSUMER,
  WEBHOOK_KEPT_MS,
  webhookKey,
  type Delivery,
  type Store,
  type WebhookRecord,
} from '../../../libs/store/index.js';
import { Reconciler } from '../reconciler.js';
import { Receiver, type Failure } from './receiver.js';

const MAX_REQUESTS = 32;
const MAX_RETRY_AFTER_MS = 86_400_000;
/** How long past its last retry a webhook may still wait for its turn. This bounds the queue if the receiver hangs. */
const QUEUE_ALLOWANCE_MS = 86_400_000;
const REPORT_EVERY_MS = 10_000;

export type WebhookSettings = Pick<
  OrchestratorSettings,
  'webhookUrl' | 'webhookSecret' | 'webhookRetries' | 'webhookTimeoutMs'
>;

export function assertWebhookSettings({ webhookUrl, webhookSecret }: WebhookSettings): void {
  if (webhookUrl === undefined || webhookSecret.length > 0) return;
  throw new SettingError(
    '--webhook-url needs --webhook-secret. Make one with: echo "whsec_$(openssl rand -base64 32)"',
  );
}

/** Sends what is queued. It has a consumer of its own, so a receiver that hangs holds up nothing else. */
export class WebhookSender {
  private readonly receiver: Receiver;
  private readonly delaysMs: number[];
  private readonly reconciler: Reconciler;
  private readonly reportedAt = { failed: 0, given_up: 0 };
  private stopped = false;

  constructor(
    private readonly store: Store,
    url: string,
    private readonly settings: WebhookSettings & { leaseMs: number },
    private readonly logger: Logger,
  ) {
    const { webhooks } = store;
    this.receiver = new Receiver(url, settings.webhookSecret, settings.webhookTimeoutMs);
    this.delaysMs = settings.webhookRetries.map(parseDuration);
    const { place, filter } = webhooks;
    const spec = { stream: place.name, name: ORCHESTRATOR_CONSUMER, filter, ackWaitMs: settings.leaseMs };
    this.reconciler = new Reconciler(store.broker, spec, logger, (seen) => this.reconcile(seen), MAX_REQUESTS);
    store.telemetry.metrics?.observe('webhooks_undelivered', async (report) =>
      report(await webhooks.undelivered(), {}),
    );
  }

  stop(): Promise<void> {
    return this.reconciler.stop();
  }

  /** An attempt that is cut off does not count, and is made again by the next orchestrator. */
  close(): void {
    this.stopped = true;
    this.receiver.close();
  }

  private async reconcile(delivery: Delivery): Promise<void> {
    const { webhooks, work, telemetry } = this.store;
    const webhook = webhooks.decode(delivery);
    const { id, status, nextAttemptAt: dueAt = 0 } = webhook;
    if (status === 'RETRYING') return work.arm({ kind: 'webhook', key: webhookKey(webhook), id, dueAt });
    if (status === 'FAILED') return;

    const waitedMs = Date.now() - (webhook.restarted?.at ?? webhook.createdAt);
    if (waitedMs > this.delaysMs.reduce((sum, ms) => sum + ms, QUEUE_ALLOWANCE_MS)) {
      return this.giveUp({ ...webhook, lastError: webhook.lastError ?? 'It waited too long for its turn.' });
    }
    const renewal = setInterval(() => delivery.renew(), this.settings.leaseMs / 3);
    const failure = await this.receiver.post(id, JSON.stringify(webhook.event)).finally(() => clearInterval(renewal));
    if (failure) return this.failed(webhook, failure);
    await webhooks.remove(webhook);
    telemetry.metrics?.count('webhooks', { outcome: 'delivered' });
  }

  private async failed(before: WebhookRecord, { reason, gone, retryAfterMs = 0 }: Failure): Promise<void> {
    if (this.stopped) throw new BrokerUnavailableError('The orchestrator is stopping.');
    const now = Date.now();
    const webhook = { ...before, attempts: before.attempts + 1, lastAttemptAt: now, lastError: reason };
    const delayMs = gone ? undefined : this.delaysMs[before.attempts - (before.restarted?.attempts ?? 0)];
    if (delayMs === undefined) return this.giveUp(webhook);
    // Without the spread, all that failed in one outage would come back in the same moment.
    const waitMs = Math.max(delayMs * (1 + Math.random() / 10), Math.min(retryAfterMs, MAX_RETRY_AFTER_MS));
    const retrying = { ...webhook, status: 'RETRYING' as const, nextAttemptAt: Math.ceil(now + waitMs) };
    if (await this.store.webhooks.write(webhookKey(webhook), retrying, webhook.revision))
      this.report('failed', webhook);
  }

  private async giveUp(webhook: WebhookRecord): Promise<void> {
    const failed = { ...webhook, status: 'FAILED' as const };
    const written = await this.store.webhooks.write(webhookKey(webhook), failed, webhook.revision, WEBHOOK_KEPT_MS);
    if (written) this.report('given_up', webhook);
  }

  /** A dead receiver fails every webhook, so the log gets one line of each kind now and then. */
  private report(outcome: 'failed' | 'given_up', { id: webhookId, event, attempts, lastError }: WebhookRecord): void {
    this.store.telemetry.metrics?.count('webhooks', { outcome });
    const due = Date.now() - this.reportedAt[outcome] >= REPORT_EVERY_MS;
    if (due) this.reportedAt[outcome] = Date.now();
    const [level, what] =
      outcome === 'failed' ? (['warn', 'failed, and will be retried'] as const) : (['error', 'was given up'] as const);
    this.logger[due ? level : 'debug'](
      { webhookId, taskId: event.data.taskId, attempts },
      `A webhook ${what}. ${lastError} "taskreel webhooks list" shows all that are undelivered.`,
    );
  }
}
