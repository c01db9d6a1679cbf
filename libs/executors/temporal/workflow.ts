// The entry `taskreel/temporal/workflow`, for code that runs in Temporal's workflow sandbox.
import { defineSignal, upsertMemo } from '@temporalio/workflow';
import type { ExecutorUpdate } from '../update.js';
import { CANCEL_SIGNAL, UPDATES_MEMO } from './names.js';

export type { ExecutorUpdate };
export type { TemporalWorkflowInput } from './executor-config.js';

/** Sends updates to the task's clients. They are recorded in the workflow's history, so a replay does not repeat them. */
export function sendUpdate(...updates: ExecutorUpdate[]): void {
  if (updates.length > 0) upsertMemo({ [UPDATES_MEMO]: updates });
}

/** What a workflow receives when its executor has `cancellationMode: 'signal'`. */
export const cancelSignal = defineSignal<[{ reason: string }]>(CANCEL_SIGNAL);
