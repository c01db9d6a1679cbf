import type { Schedule } from './schedules.js';
import type { WebhookDelivery } from './webhooks.js';

const taskId = 'task_5f0c2b7e9a1d4c3b8e6f7a2d1c0b9e8f';
const at = '2030-01-07T08:00:00.000Z';
const put = { cron: '0 9 * * MON-FRI', timeZone: 'Europe/Paris', taskType: 'digest', input: { team: 'sales' } };

const schedule: Schedule = {
  ...put,
  scheduleId: 'morning-digest',
  ownerId: 'user-1',
  source: 'api',
  overlap: 'skip',
  paused: false,
  nextRuns: ['2030-01-08T08:00:00.000Z'],
  lastRuns: [{ scheduledAt: at, taskId, status: 'COMPLETED' }],
};

const delivery: WebhookDelivery = {
  webhookId: 'msg_0d9c8b7a6f5e4d3c2b1a0f9e8d7c6b5a',
  type: 'task.completed',
  taskId,
  taskType: 'digest',
  status: 'RETRYING',
  createdAt: at,
  attempts: 1,
  lastAttemptAt: at,
  lastError: 'The receiver answered 503.',
  nextAttemptAt: '2030-01-07T08:00:05.000Z',
};

const data = { taskId, taskType: 'digest', ownerId: 'user-1', clientRequestId: 'req-1', result: { sent: 3 } };

/** The examples of schedules and webhooks. */
export const scheduleFixtures = {
  PutScheduleRequest: { weekdays: put },
  RunScheduleRequest: { now: { clientRequestId: 'req-1' } },
  ScheduleResponse: { weekdays: schedule },
  ListSchedulesResponse: { last: { schedules: [schedule], nextCursor: null } },
  DeleteScheduleResponse: { deleted: { deleted: true } },
  WebhookRequest: { completed: { type: delivery.type, timestamp: at, data } },
  WebhookDeliveryResponse: { retrying: delivery },
  ListWebhookDeliveriesResponse: { last: { deliveries: [delivery], total: 1, nextCursor: null } },
};
