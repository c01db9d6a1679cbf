import { z } from 'zod';
import { chosenName, queryInteger, timestamp } from './fields.js';
import { taskFilter } from './tasks.js';

const bulkActionKind = z.enum(['retry', 'cancel', 'resume', 'move', 'delete']);
const bulkOutcome = z.enum(['done', 'skipped', 'failed']);

export const bulkActionRequest = z
  .strictObject({
    clientRequestId: chosenName.describe('Makes the request idempotent for one operator.'),
    action: bulkActionKind.describe('`resume` has tasks that wait for matching code try the deployed code again.'),
    filter: taskFilter
      .refine((filter) => Object.keys(filter).length > 0, {
        error: 'must have at least one field, so that a mistake cannot act on every task',
        when: ({ issues }) => issues.length === 0,
      })
      .meta({ minProperties: 1 }),
    version: chosenName.optional().describe('For `move`: the version to move to.'),
    reason: z.string().min(1).max(1000).optional().describe('For `cancel`: shown to whoever follows a task.'),
    dryRun: z.boolean().optional().describe('Only counts. Nothing is stored or changed.'),
  })
  .check(({ value: { action, version, reason }, issues }) => {
    const refuse = (field: string, message: string): void =>
      void issues.push({ code: 'custom', input: undefined, path: [field], message });
    if (action === 'move' && version === undefined) refuse('version', 'is required to move tasks');
    if (action !== 'move' && version !== undefined) refuse('version', 'is only for move. A filter has no version');
    if (action !== 'cancel' && reason !== undefined) refuse('reason', 'is only for cancel');
  });

export const bulkActionResponse = z.strictObject({
  bulkActionId: z.string(),
  action: bulkActionKind,
  filter: taskFilter,
  version: z.string().optional(),
  status: z.enum(['DRY_RUN', 'RUNNING', 'STOPPING', 'STOPPED', 'COMPLETED']),
  createdBy: z.string(),
  createdAt: timestamp,
  endedAt: timestamp.optional(),
  total: z.int().describe('The tasks that matched when it was accepted.'),
  done: z.int(),
  skipped: z.int().describe('In a dry run, those that would be.'),
  failed: z.int(),
  reasons: z
    .array(z.strictObject({ outcome: bulkOutcome, reason: z.string(), count: z.int() }))
    .describe('Why tasks were skipped or failed, for the first 20 reasons.'),
});

export const listBulkActionsResponse = z.strictObject({
  bulkActions: z.array(bulkActionResponse).describe('The newest 50, newest first.'),
});

export const listBulkOutcomesQuery = z.object({
  offset: queryInteger(0, 1_000_000, 0),
  limit: queryInteger(1, 1000, 200),
});

export const listBulkOutcomesResponse = z.strictObject({
  outcomes: z.array(
    z.strictObject({
      taskId: z.string(),
      outcome: z.enum([...bulkOutcome.options, 'pending']).describe('`pending` stays if the action was stopped.'),
      reason: z.string().optional(),
      retryTaskId: z.string().optional(),
    }),
  ),
  nextOffset: z.int().nullable(),
});

export type BulkActionRequest = z.infer<typeof bulkActionRequest>;
/** An action on every task that matches a filter, with its progress. */
export type BulkAction = z.infer<typeof bulkActionResponse>;
export type ListBulkActionsResponse = z.infer<typeof listBulkActionsResponse>;
export type ListBulkOutcomesResponse = z.infer<typeof listBulkOutcomesResponse>;
