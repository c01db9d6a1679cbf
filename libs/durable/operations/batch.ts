import { checkChoice, checkCount } from '../api/argument.js';
import { NestingType, type CompletionItemStatus, type ParallelConfig } from '../api/batch-config.js';
import { BatchItemStatus, BatchResult, type BatchItem } from '../api/batch-result.js';
import { batchSerdes, withBatchMethods } from '../serdes/batch-serdes.js';
import { runChild } from './child-context.js';
import { serdesContext } from '../serdes/codec.js';
import { checkCompletionConfig, completionReason } from './completion.js';
import type { DurablePromise } from '../api/durable-promise.js';
import { ChildContextError, TaskCancelledError } from '../api/errors.js';
import { OperationSubType } from '../api/operation-config.js';
import type { Scope } from '../replay/scope.js';
import { checkSerdes, defaultSerdes } from '../api/serdes.js';
import { storeError } from '../serdes/stored-error.js';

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
    return itemSerdes.deserialize(run.history.records.get(id)?.finish?.value, serdesContext(run, id));
  };
  const serdes = config.serdes
    ? withBatchMethods(config.serdes)
    : batchSerdes(config.nesting === NestingType.FLAT ? undefined : itemResult);
  return runChild(scope, name, (inner) => runItems(inner, plan, items), { subType: KINDS[kind].subType, serdes });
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
      over = reason !== undefined;
      if (reason) return resolve(new BatchResult(items, reason));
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
