import type { BulkAction, BulkActionRequest } from '../../protocol/bulk-actions.js';

/** The tasks of a bulk action are stored, and acted on, this many at a time. */
export const BULK_PART_TASKS = 25;
const MAX_REASONS = 20;

export interface BulkOutcome {
  outcome: 'done' | 'skipped' | 'failed';
  reason?: string;
  retryTaskId?: string;
}

export interface BulkTarget extends Partial<BulkOutcome> {
  id: string;
  life: string;
}

export interface BulkPart {
  revision: number;
  /** The bulk action's id and life. */
  id: string;
  life: string;
  targets: BulkTarget[];
}

export type BulkCounts = Pick<BulkAction, 'done' | 'skipped' | 'failed' | 'reasons'>;

export interface BulkRecord extends Pick<BulkActionRequest, 'action' | 'filter' | 'version' | 'reason'>, BulkCounts {
  revision: number;
  id: string;
  /** Random, and part of the keys of its parts, so that two requests with one id cannot mix their sets. */
  life: string;
  createdBy: string;
  createdAt: number;
  total: number;
  /** The gateway's limit of unfinished tasks for one owner, which retries count toward. */
  maxUnfinished?: number;
  /** The number of parts that are counted. */
  partsDone: number;
  /** Some tasks of the next part may have been acted on, so even a stop must finish it. */
  begun?: boolean;
  stopAsked?: boolean;
  endedAt?: number;
}

export const NO_COUNTS: BulkCounts = { done: 0, skipped: 0, failed: 0, reasons: [] };

export function withOutcomes(counts: BulkCounts, outcomes: readonly Partial<BulkOutcome>[]): BulkCounts {
  const { done, skipped, failed, reasons } = counts;
  const next = { done, skipped, failed, reasons: reasons.map((entry) => ({ ...entry })) };
  for (const { outcome, reason } of outcomes) {
    if (!outcome) continue;
    next[outcome] += 1;
    const known = next.reasons.find((entry) => entry.outcome === outcome && entry.reason === reason);
    if (known) known.count += 1;
    else if (reason !== undefined && next.reasons.length < MAX_REASONS)
      next.reasons.push({ outcome, reason, count: 1 });
  }
  return next;
}

export function bulkStatusOf(bulk: Omit<BulkRecord, 'revision'>): BulkAction['status'] {
  if (bulk.endedAt === undefined) return bulk.stopAsked ? 'STOPPING' : 'RUNNING';
  return bulk.partsDone * BULK_PART_TASKS < bulk.total ? 'STOPPED' : 'COMPLETED';
}
