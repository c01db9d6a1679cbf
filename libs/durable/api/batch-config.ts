import type { BatchItemStatus, BatchResult } from './batch-result.js';
import type { Serdes } from './serdes.js';

export enum NestingType {
  NESTED = 'NESTED',
  /** Items get no checkpoints of their own. */
  FLAT = 'FLAT',
}

export enum CompletionOutcome {
  SUCCEEDED = 'SUCCEEDED',
  FAILED = 'FAILED',
}

export type CompletionDecision = { complete: false } | { complete: true; outcome?: CompletionOutcome };

export function continueBatch(): CompletionDecision {
  return { complete: false };
}

export function completeBatch(outcome: CompletionOutcome = CompletionOutcome.SUCCEEDED): CompletionDecision {
  return { complete: true, outcome };
}

export interface CompletionItemStatus {
  index: number;
  name?: string;
  /** Undefined until the item starts. */
  status?: BatchItemStatus;
}

export interface CompletionStatus {
  successCount: number;
  failureCount: number;
  completedCount: number;
  totalCount: number;
  items: readonly CompletionItemStatus[];
}

export interface ThresholdCompletionConfig {
  minSuccessful?: number;
  toleratedFailureCount?: number;
  toleratedFailurePercentage?: number;
  shouldComplete?: never;
}

export interface CustomCompletionConfig {
  shouldComplete: (status: CompletionStatus) => CompletionDecision;
  minSuccessful?: never;
  toleratedFailureCount?: never;
  toleratedFailurePercentage?: never;
}

/** With none, the first failure ends the batch. */
export type CompletionConfig = ThresholdCompletionConfig | CustomCompletionConfig;

export interface ParallelConfig<Result> {
  maxConcurrency?: number;
  serdes?: Serdes<BatchResult<Result>>;
  itemSerdes?: Serdes<Result>;
  completionConfig?: CompletionConfig;
  /** Accepted and unused: a large result is stored whole. */
  summaryGenerator?: (result: BatchResult<Result>) => string;
  nesting?: NestingType;
}

export interface MapConfig<Item, Result> extends ParallelConfig<Result> {
  itemNamer?: (item: Item, index: number) => string;
}

export interface ItemBatcher<Shared = undefined> {
  maxItemsPerBatch?: number;
  /** Of the items as JSON. */
  maxItemBytesPerBatch?: number;
  /** Passed along with every batch. */
  batchInput?: Shared;
}

export interface BatchedInput<Item, Shared = undefined> {
  items: Item[];
  batchInput: Shared;
}

export interface BatchedMapConfig<Item, Result, Shared> extends MapConfig<BatchedInput<Item, Shared>, Result> {
  itemBatcher: ItemBatcher<Shared>;
}
