import type { Command } from 'commander';
import type { WebhookDelivery } from '../../protocol/webhooks.js';
import { codeOf, usageError } from '../command-error.js';
import { gatewayCommand } from './gateway-command.js';
import type { Session } from './gateway-session.js';
import { printableJson, table } from './terminal-text.js';

export function addWebhookCommands(program: Command): void {
  const webhooks = program.command('webhooks').description('see and send again the webhooks that were not delivered');
  gatewayCommand(webhooks, 'list', 'list the undelivered webhooks, with why', list);
  gatewayCommand(webhooks, 'retry [id]', 'send an undelivered webhook now', retry).option(
    '--all',
    'Sends all that have failed, as when the receiver is back.',
  );
}

async function undelivered({ client }: Session): Promise<WebhookDelivery[]> {
  // One that is tried between two pages comes twice.
  const found = new Map<string, WebhookDelivery>();
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await client.listWebhookDeliveries({ cursor, limit: 200 });
    for (const delivery of page.deliveries) found.set(delivery.webhookId, delivery);
    cursor = page.nextCursor;
  }
  return [...found.values()];
}

async function list(session: Session): Promise<void> {
  const deliveries = await undelivered(session);
  if (session.json) return deliveries.forEach((delivery) => console.log(printableJson(delivery)));
  if (deliveries.length === 0) return console.error('No webhook is undelivered.');
  const rows = deliveries.map((it) => [
    ...[it.webhookId, it.type, it.taskId, it.status, String(it.attempts)],
    ...[it.nextAttemptAt ?? '', it.lastError ?? ''],
  ]);
  console.log(table([['ID', 'EVENT', 'TASK', 'STATUS', 'ATTEMPTS', 'NEXT', 'ERROR'], ...rows]));
}

async function retry(session: Session, command: Command): Promise<void> {
  const [id] = command.args;
  if ((id === undefined) !== (command.getOptionValue('all') === true))
    throw usageError("Give a webhook's id, or --all.");
  const send = async (webhookId: string): Promise<void> =>
    session.print(await session.client.retryWebhookDelivery(webhookId), `Queued ${webhookId}.`);
  if (id !== undefined) return send(id);
  const failed = (await undelivered(session)).filter(({ status }) => status !== 'PENDING');
  if (failed.length === 0) console.error('No webhook has failed.');
  for (const { webhookId } of failed) {
    await send(webhookId).catch((error: unknown) => {
      // Its own retry has delivered it since the list was read.
      if (codeOf(error) !== 'WEBHOOK_NOT_FOUND') throw error;
    });
  }
}
