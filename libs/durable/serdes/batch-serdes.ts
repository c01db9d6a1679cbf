import { isObject } from '../api/argument.js';
import { BatchItemStatus, BatchResult, type BatchItem, type CompletionReason } from '../api/batch-result.js';
import { DurableOperationError, operationErrorClass, type ChildContextError, type ErrorObject } from '../api/errors.js';
import { parseJson, type AnySerdes } from '../api/serdes.js';

/** Beyond this, a batch's checkpoint points to its items' checkpoints instead of repeating their results. */
const MAX_INLINE_LENGTH = 256 * 1024;
const MAX_CAUSE_DEPTH = 4;

type ErrorChain = ErrorObject & { Code?: unknown; Cause?: ErrorChain };

interface StoredBatch {
  all: (Omit<BatchItem<unknown>, 'error'> & { error?: ErrorChain })[];
  completionReason: CompletionReason;
  byReference?: true;
}

function storeChain(error: unknown, depth = 0): ErrorChain | undefined {
  if (!(error instanceof Error) || depth > MAX_CAUSE_DEPTH) return undefined;
  const own =
    error instanceof DurableOperationError
      ? error.toErrorObject()
      : { ErrorType: error.name, ErrorMessage: error.message };
  return { ...own, Code: 'code' in error ? error.code : undefined, Cause: storeChain(error.cause, depth + 1) };
}

function reviveChain(chain: ErrorChain): Error {
  const { ErrorType: name = 'Error', ErrorMessage: message, ErrorData, Code: code, Cause } = chain;
  const cause = Cause && reviveChain(Cause);
  const Class = operationErrorClass(name);
  const error = Class
    ? new Class(message, cause, ErrorData)
    : Object.assign(new Error(message, cause && { cause }), { name, stack: undefined });
  return Object.assign(error, code !== undefined && { code });
}

function revive({ all, completionReason }: StoredBatch): BatchResult<unknown> {
  const items = all.map(({ result, index, status, error }) => {
    const revived = error && ((error instanceof Error ? error : reviveChain(error)) as ChildContextError);
    return { result, index, status, error: revived };
  });
  return new BatchResult(items, completionReason);
}

/** `itemResult` reads an item's own checkpoint. It is absent when items have none. */
export function batchSerdes(itemResult?: (batchId: string, index: number) => Promise<unknown>): AnySerdes {
  return {
    serialize: async ({ all, completionReason }: BatchResult<unknown>) => {
      let length = 0;
      const items = all.map((item) => ({ ...item, error: storeChain(item.error) }));
      if (itemResult && all.some((item) => (length += JSON.stringify(item.result)?.length ?? 0) > MAX_INLINE_LENGTH)) {
        const references = items.map(({ result, ...item }) => item);
        return JSON.stringify({ all: references, completionReason, byReference: true } satisfies StoredBatch);
      }
      return JSON.stringify({ all: items, completionReason } satisfies StoredBatch);
    },
    deserialize: async (json, { entityId }) => {
      const batch = parseJson(json) as StoredBatch;
      for (const item of batch.byReference ? batch.all : []) {
        if (!itemResult) throw new Error('its items had checkpoints of their own, and the nesting is now FLAT.');
        if (item.status !== BatchItemStatus.SUCCEEDED) continue;
        item.result = parseJson(JSON.stringify(await itemResult(entityId, item.index)));
      }
      return revive(batch);
    },
  };
}

/** A user's serdes may give back plain data, which gets the methods of a `BatchResult` here. */
export function withBatchMethods(serdes: AnySerdes): AnySerdes {
  return {
    serialize: (value, context) => serdes.serialize(value, context),
    deserialize: async (text, context) => {
      const value: StoredBatch | undefined = await serdes.deserialize(text, context);
      return value && isObject(value) && Array.isArray(value.all) ? revive(value) : value;
    },
  };
}
