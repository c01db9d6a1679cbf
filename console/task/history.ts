import type { TaskOperation } from '../../protocol/operator.js';
import type { TaskreelClient } from '../../libs/client/index.js';

const OPERATIONS_PER_PAGE = 10_000;

export interface History {
  generation?: number;
  input: unknown;
  operations: readonly TaskOperation[];
}

/** A finished operation never changes, so each load asks only for those from the first unfinished one on. */
export function historyLoader(
  client: Pick<TaskreelClient, 'listOperations'>,
  taskId: string,
): (signal: AbortSignal) => Promise<History> {
  let known: History = { input: undefined, operations: [] };
  return async (signal) => {
    let { generation, input, operations } = known;
    const unfinished = operations.findIndex(({ endedAt }) => endedAt === undefined);
    for (let offset: number | null = unfinished < 0 ? operations.length : unfinished; offset !== null;) {
      const page = await client.listOperations(taskId, { offset, limit: OPERATIONS_PER_PAGE, signal });
      if (page.generation !== generation) {
        // The task has continued, so what is known is of another generation.
        [generation, operations] = [page.generation, []];
        if (offset > 0) {
          offset = 0;
          continue;
        }
      }
      if (offset === 0) input = page.input;
      if (page.operations.length > 0) operations = operations.slice(0, offset).concat(page.operations);
      offset = page.nextOffset;
    }
    return (known = { generation, input, operations });
  };
}
