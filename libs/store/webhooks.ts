import type { WebhookEvent } from '../../protocol/webhooks.js';
import { hashOf } from '../core/ids.js';
import type { TaskRecord } from '../core/task-record.js';
import { Bucket } from './bucket.js';

/** How long a webhook that was given up can still be sent by an operator, and how long a queued end is remembered. */
export const WEBHOOK_KEPT_MS = 7 * 86_400_000;

/** A webhook that has not been delivered. It holds its whole body, since the task may be removed first. */
export interface WebhookRecord {
  revision: number;
  id: string;
  life: string;
  event: WebhookEvent;
  /** A sender takes what is PENDING. A timer turns RETRYING into that. */
  status: 'PENDING' | 'RETRYING' | 'FAILED';
  createdAt: number;
  /** When an operator last asked for it, which starts its retries again, and how many attempts it had had. */
  restarted?: { at: number; attempts: number };
  attempts: number;
  lastAttemptAt?: number;
  lastError?: string;
  nextAttemptAt?: number;
}

export function webhookKey({ event, life, id }: Pick<WebhookRecord, 'event' | 'life' | 'id'>): string {
  return `${hashOf(event.data.ownerId)}.${life}.${id}`;
}

export class Webhooks extends Bucket<WebhookRecord> {
  /** The subjects of the webhooks. */
  readonly filter = `${this.place.prefix}*.*.*`;
  private readonly marks = new Bucket<{ revision: number }>(this.broker, this.place);

  /** Any text may be passed. */
  async get(id: string): Promise<WebhookRecord | undefined> {
    return /^msg_[0-9a-f]{32}$/.test(id) ? this.read(`*.*.${id}`) : undefined;
  }

  list(ownerId: string | undefined, from: number, limit: number): ReturnType<Bucket<WebhookRecord>['page']> {
    return this.page(`${ownerId === undefined ? '*' : hashOf(ownerId)}.*.*`, from, limit);
  }

  undelivered(): Promise<number> {
    return this.count('*.*.*');
  }

  async wasQueued(id: string): Promise<boolean> {
    return (await this.marks.read(id)) !== undefined;
  }

  async markQueued(id: string): Promise<void> {
    await this.marks.write(id, {}, undefined, WEBHOOK_KEPT_MS);
  }

  erase({ ownerId, life }: Pick<TaskRecord, 'ownerId' | 'life'>): Promise<void> {
    return this.purge(`${hashOf(ownerId)}.${life}.*`);
  }
}
