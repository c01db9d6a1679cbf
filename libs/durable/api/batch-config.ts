import type { BatchItemStatus, BatchResult } from './batch-result.js';
import type { Serdes } from './serdes.js';

/** Whether each item of a batch has a checkpoint of its own. */
export enum NestingType {
  NESTED = 'NESTED',
  /** Items get no checkpoints of their own. */
  FLAT = 'FLAT',
}

/** Whether a batch that `shouldComplete` ended counts as a success. */
export enum CompletionOutcome {
  SUCCEEDED = 'SUCCEEDED',
  FAILED = 'FAILED',
}

/** What `shouldComplete` returns. Make one with `completeBatch` or `continueBatch`. */
export type CompletionDecision = { complete: false } | { complete: true; outcome?: CompletionOutcome };

/** For `shouldComplete`: lets the batch go on. */
export function continueBatch(): CompletionDecision {
  return { complete: false };
}

/** For `shouldComplete`: ends the batch now, and abandons the items that are still running. */
export function completeBatch(outcome: CompletionOutcome = CompletionOutcome.SUCCEEDED): CompletionDecision {
  return { complete: true, outcome };
}

/** One item of a batch, as `shouldComplete` sees it. One that has not started has no `status`. */
export interface CompletionItemStatus {
  index: number;
  name?: string;
  /** Undefined until the item starts. */
  status?: BatchItemStatus;
}

/** How far a batch has got, as `shouldComplete` sees it. */
export interface CompletionStatus {
  successCount: number;
  failureCount: number;
  completedCount: number;
  totalCount: number;
  items: readonly CompletionItemStatus[];
}

/** Ends a batch once enough items have succeeded, or too many have failed. */
export interface ThresholdCompletionConfig {
  minSuccessful?: number;
  toleratedFailureCount?: number;
  toleratedFailurePercentage?: number;
  shouldComplete?: never;
}

/** Ends a batch when your own function says so. */
export interface CustomCompletionConfig {
  shouldComplete: (status: CompletionStatus) => CompletionDecision;
  minSuccessful?: never;
  toleratedFailureCount?: never;
  toleratedFailurePercentage?: never;
}

/** With none, the first failure ends the batch. */
export type CompletionConfig = ThresholdCompletionConfig | CustomCompletionConfig;

/** The options of `ctx.parallel`. */
export interface ParallelConfig<Result> {
  maxConcurrency?: number;
  serdes?: Serdes<BatchResult<Result>>;
  itemSerdes?: Serdes<Result>;
  completionConfig?: CompletionConfig;
  /** Accepted and unused: a large result is stored whole. */
  summaryGenerator?: (result: BatchResult<Result>) => string;
  nesting?: NestingType;
}

/** The options of `ctx.map`. */
export interface MapConfig<Item, Result> extends ParallelConfig<Result> {
  itemNamer?: (item: Item, index: number) => string;
}

/** Groups a map's items by count or by size, so that its body runs once for each group. */
export interface ItemBatcher<Shared = undefined> {
  maxItemsPerBatch?: number;
  /** Of the items as JSON. */
  maxItemBytesPerBatch?: number;
  /** Passed along with every batch. */
  batchInput?: Shared;
}

/** What the body of a map with an `itemBatcher` gets in place of one item. */
export interface BatchedInput<Item, Shared = undefined> {
  items: Item[];
  batchInput: Shared;
}

export interface BatchedMapConfig<Item, Result, Shared> extends MapConfig<BatchedInput<Item, Shared>, Result> {
  itemBatcher: ItemBatcher<Shared>;
}
