import type { TaskExecutor } from '../../libs/executors/index.js';
import type { Store } from '../../libs/store/index.js';
import type { ReadinessResponse } from '../../protocol/health.js';

const PROBE_TIMEOUT_MS = 2000;

/** Passes unless it throws, returns false or takes more than two seconds. `/ready` is public and shows the error's message. */
export type ReadinessProbe = () => unknown;

type Details = ReadinessResponse['details'];

async function runProbe(probe: ReadinessProbe): Promise<Details[string]> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`No answer within ${PROBE_TIMEOUT_MS} ms.`)), PROBE_TIMEOUT_MS);
  });
  try {
    return { ready: (await Promise.race([probe(), timeout])) !== false };
  } catch (error) {
    return { ready: false, reason: error instanceof Error ? error.message : String(error) };
  } finally {
    clearTimeout(timer);
  }
}

export async function checkReadiness(probes: Record<string, ReadinessProbe>): Promise<ReadinessResponse> {
  const results = await Promise.all(
    Object.entries(probes).map(async ([name, probe]) => [name, await runProbe(probe)] as const),
  );
  return {
    status: results.every(([, { ready }]) => ready) ? 'ready' : 'not_ready',
    details: Object.fromEntries(results),
  };
}

/** Passes while an executor, such as the Temporal or HTTP one, reports itself healthy. */
export function executorProbe(executor: Pick<TaskExecutor, 'checkHealth'>): ReadinessProbe {
  return async () => {
    const { healthy, detail } = await executor.checkHealth();
    if (!healthy) throw new Error(detail ?? 'The executor is not healthy.');
  };
}

export function brokerProbe(store: Store): ReadinessProbe {
  return async () => {
    const state = await store.check();
    if (state !== 'ok') throw new Error(state);
  };
}
