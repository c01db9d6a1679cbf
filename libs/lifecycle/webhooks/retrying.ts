import type { Store } from '../../store/store.js';
import { webhookKey, type WebhookRecord } from '../../store/webhooks.js';

const ERASED_AT_ONCE = 50;

/** Hands a webhook whose wait is over back to the senders. */
export async function releaseWebhook(store: Store, key: string, now: number): Promise<void> {
  await store.webhooks.update(key, (webhook) =>
    webhook.status === 'RETRYING' && (webhook.nextAttemptAt ?? 0) <= now
      ? { ...webhook, status: 'PENDING', nextAttemptAt: undefined }
      : undefined,
  );
}

/** Sends it now, with all of its retries ahead of it. Undefined if it has been delivered meanwhile. */
export function restartWebhook(store: Store, known: WebhookRecord): Promise<WebhookRecord | undefined> {
  const restart = (webhook: WebhookRecord): WebhookRecord | undefined => {
    if (webhook.status === 'PENDING') return undefined;
    const restarted = { at: Date.now(), attempts: webhook.attempts };
    return { ...webhook, status: 'PENDING', nextAttemptAt: undefined, restarted };
  };
  return store.webhooks.update(webhookKey(known), restart, known);
}

/** Those of tasks that retention has removed are found only here. */
export async function eraseWebhooksOf(
  store: Store,
  ownerId: string,
  admits: (webhook: WebhookRecord) => Promise<boolean>,
): Promise<void> {
  for (let from: number | undefined = 1; from !== undefined;) {
    const page = await store.webhooks.list(ownerId, from, ERASED_AT_ONCE);
    await Promise.all(page.records.map(async (one) => (await admits(one)) && store.webhooks.purge(webhookKey(one))));
    from = page.next;
  }
}
