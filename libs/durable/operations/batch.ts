import { checkChoice, checkCount, checkFunction, refuse } from '../api/argument.js';
import {
  CompletionOutcome,
  NestingType,
  type CompletionConfig,
  type CompletionItemStatus,
  type CompletionStatus,
  type ParallelConfig,
} from '../api/batch-config.js';
import { BatchItemStatus, BatchResult, type BatchItem, type CompletionReason } from '../api/batch-result.js';
import type { DurablePromise } from '../api/durable-promise.js';
import { withOrigin } from '../api/error-origin.js';
import { ChildContextError, TaskCancelledError } from '../api/errors.js';
import { OperationSubType } from '../api/operation-config.js';
import { checkSerdes, defaultSerdes, type AnySerdes } from '../api/serdes.js';
import type { Scope } from '../replay/scope.js';
import { batchSerdes, withBatchMethods } from '../serdes/batch-serdes.js';
import { serdesContext } from '../serdes/codec.js';
import { storeError } from '../serdes/stored-error.js';
import { runChild } from './child-context.js';

const KINDS = {
  map: { subType: OperationSubType.MAP, itemSubType: OperationSubType.MAP_ITERATION, itemName: 'map-item' },
  parallel: {
    subType: OperationSubType.PARALLEL,
    itemSubType: OperationSubType.PARALLEL_BRANCH,
    itemName: 'parallel-branch',
  },
};

export interface BatchPlan {
  kind: keyof typeof KINDS;
  /** One for each item. */
  names: (string | undefined)[];
  body(inner: Scope, index: number): unknown;
  config: ParallelConfig<unknown>;
}

/** `map` and `parallel`: a context that holds one more for each item. */
export function runBatch(
  scope: Scope,
  name: string | undefined,
  plan: BatchPlan,
): DurablePromise<BatchResult<unknown>> {
  const { run } = scope;
  const { config, kind } = plan;
  checkCount(config.maxConcurrency ?? undefined, 'maxConcurrency', 1);
  checkChoice(config.nesting, 'nesting', Object.values(NestingType));
  checkCompletionConfig(config.completionConfig ?? {});
  checkSerdes(config.serdes, kind);
  checkSerdes(config.itemSerdes, `the items of ${kind}`);

  const items: BatchItem<unknown>[] = [];
  const itemSerdes = config.itemSerdes ?? scope.settings.serdes ?? defaultSerdes;
  const itemResult = async (batchId: string, index: number): Promise<unknown> => {
    if (items[index]) return items[index].result;
    const id = `${batchId}-${index + 1}`;
    return itemSerdes.deserialize(run.history.records.get(id)?.finish?.value, serdesContext(run.host.task, id));
  };
  const serdes = config.serdes
    ? withBatchMethods(config.serdes)
    : batchSerdes(config.nesting === NestingType.FLAT ? undefined : itemResult);
  return runChild(scope, name, (inner) => runItems(inner, plan, items), {
    subType: KINDS[kind].subType,
    serdes: withItemOrigins(serdes),
  });
}

/** The errors in a result are made anew from its checkpoint, and must still lead a retry to their items. */
function withItemOrigins(serdes: AnySerdes): AnySerdes {
  return {
    serialize: serdes.serialize,
    async deserialize(text, context) {
      const batch: unknown = await serdes.deserialize(text, context);
      for (const { error, index } of batch instanceof BatchResult ? batch.all : []) {
        withOrigin(error, [`${context.entityId}-${index + 1}`]);
      }
      return batch;
    },
  };
}

/** Items start in order, as outcomes are delivered, so a replay starts the same ones and ends at the same point. */
function runItems(scope: Scope, plan: BatchPlan, items: BatchItem<unknown>[]): Promise<BatchResult<unknown>> {
  const { run } = scope;
  const { names, config } = plan;
  const { itemSubType, itemName } = KINDS[plan.kind];
  const itemConfig = {
    subType: itemSubType,
    serdes: config.itemSerdes,
    virtualContext: config.nesting === NestingType.FLAT,
  };
  // A batch that starts after a cancellation is part of the clean-up.
  const cleansUp = run.cancellation !== undefined;
  let cancellation: TaskCancelledError | undefined;
  let successCount = 0;
  let failureCount = 0;
  let active = 0;
  let over = false;

  return new Promise((resolve, reject) => {
    const advance = (): void => {
      if (!cleansUp) cancellation ??= run.cancellation;
      // Items that were told of the cancellation get to clean up first.
      if (cancellation) return active === 0 || !run.cancellation ? reject(cancellation) : undefined;
      const reason = completionReason(config.completionConfig ?? {}, {
        successCount,
        failureCount,
        completedCount: successCount + failureCount,
        totalCount: names.length,
        get items(): CompletionItemStatus[] {
          return names.map((name, index) => ({ index, name, status: items[index]?.status }));
        },
      });
      // `shouldComplete` may read the clock. If an earlier run went on to the next item, so must this one.
      const wentOn = reason?.startsWith('CUSTOM') && items.length < names.length && scope.nextRecord;
      over = reason !== undefined && !wentOn;
      if (reason && over) return resolve(new BatchResult(items, reason));
      while (active < (config.maxConcurrency ?? Infinity) && items.length < names.length && !scope.closed) startItem();
    };

    const startItem = (): void => {
      const index = items.length;
      items.push({ index, status: BatchItemStatus.STARTED });
      active++;
      const ended = (record: () => void): void => {
        if (over) return;
        active--;
        record();
        advance();
      };
      runChild(scope, names[index] || `${itemName}-${index}`, (inner) => plan.body(inner, index), itemConfig)
        .then(
          (result) =>
            ended(() => {
              items[index] = { result, index, status: BatchItemStatus.SUCCEEDED };
              successCount++;
            }),
          (error: unknown) =>
            ended(() => {
              if (error instanceof TaskCancelledError) cancellation ??= error;
              items[index] = { error: asItemError(error), index, status: BatchItemStatus.FAILED };
              failureCount++;
            }),
        )
        .catch(reject);
    };

    advance();
  });
}

function asItemError(error: unknown): ChildContextError {
  if (error instanceof ChildContextError) return error;
  return new ChildContextError(storeError(error).message, error instanceof Error ? error : undefined);
}

function checkCompletionConfig(config: CompletionConfig): void {
  const { shouldComplete, minSuccessful, toleratedFailureCount, toleratedFailurePercentage: percentage } = config;
  checkCount(minSuccessful, 'completionConfig.minSuccessful', 0);
  checkCount(toleratedFailureCount, 'completionConfig.toleratedFailureCount', 0);
  if (percentage !== undefined && !(typeof percentage === 'number' && percentage >= 0 && percentage <= 100)) {
    refuse('completionConfig.toleratedFailurePercentage', percentage, 'a number from 0 to 100');
  }
  if (shouldComplete === undefined) return;
  checkFunction(shouldComplete, 'completionConfig.shouldComplete');
  if ((minSuccessful ?? toleratedFailureCount ?? percentage) !== undefined) {
    throw new TypeError('completionConfig takes either shouldComplete or thresholds such as minSuccessful, not both.');
  }
}

/** Why the batch is over, or undefined while it goes on. */
function completionReason(config: CompletionConfig, status: CompletionStatus): CompletionReason | undefined {
  const { successCount, failureCount, completedCount, totalCount } = status;
  const allDone = completedCount === totalCount ? 'ALL_COMPLETED' : undefined;
  if (config.shouldComplete) {
    const decision = config.shouldComplete(status);
    if (!decision.complete) return allDone;
    return decision.outcome === CompletionOutcome.FAILED ? 'CUSTOM_COMPLETION_FAILED' : 'CUSTOM_COMPLETION_SUCCEEDED';
  }
  const { minSuccessful, toleratedFailureCount, toleratedFailurePercentage } = config;
  const failsFast = (minSuccessful ?? toleratedFailureCount ?? toleratedFailurePercentage) === undefined;
  if (
    failureCount > (failsFast ? 0 : (toleratedFailureCount ?? Infinity)) ||
    (failureCount / totalCount) * 100 > (toleratedFailurePercentage ?? Infinity)
  ) {
    return 'FAILURE_TOLERANCE_EXCEEDED';
  }
  const enough = completedCount > 0 && successCount >= (minSuccessful ?? Infinity);
  return allDone ?? (enough ? 'MIN_SUCCESSFUL_REACHED' : undefined);
}
