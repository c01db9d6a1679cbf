import { z } from 'zod';
import type { TaskExecutor } from '../../libs/executors/index.js';
import type { Store } from '../../libs/store/index.js';
import type { ReadinessResponse } from '../../protocol/health.js';

const PROBE_TIMEOUT_MS = 2000;
const MAX_DETAILS_BYTES = 4096;

/**
 * Passes unless it throws, returns false or takes more than two seconds. It may also return `{ ready, details }`. `/ready`
 * is public, and shows those details or the error's message.
 */
export type ReadinessProbe = () => unknown;

type Details = ReadinessResponse['details'];

/** A probe often returns whatever its query gave, which must not become public. So only this one shape is shown. */
const report = z.object({ ready: z.boolean(), details: z.unknown().optional() });

function describeResult(result: unknown): Details[string] {
  const { data } = report.safeParse(result);
  if (!data) return { ready: result !== false };
  const { ready } = data;
  if (data.details === undefined) return { ready };
  const details = asSmallJson(data.details);
  if (details) return { ready, details };
  return { ready, reason: `Its details are not a JSON object of at most ${MAX_DETAILS_BYTES} bytes.` };
}

function asSmallJson(value: unknown): Record<string, unknown> | undefined {
  try {
    const json = JSON.stringify(value);
    if (Buffer.byteLength(json) > MAX_DETAILS_BYTES) return undefined;
    return z.record(z.string(), z.unknown()).parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}

async function runProbe(probe: ReadinessProbe): Promise<Details[string]> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`No answer within ${PROBE_TIMEOUT_MS} ms.`)), PROBE_TIMEOUT_MS);
  });
  try {
    return describeResult(await Promise.race([probe(), timeout]));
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
