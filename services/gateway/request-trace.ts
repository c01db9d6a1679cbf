import type { FastifyRequest } from 'fastify';
import type { TaskRecord } from '../../libs/core/index.js';
import { parseTraceparent } from '../../libs/process/index.js';
import type { Store } from '../../libs/store/index.js';

/** A host app's span for the request, or else the caller's. */
export function traceparentOf(store: Store, { headers: { traceparent } }: FastifyRequest): string | undefined {
  const sent = parseTraceparent(traceparent) && String(traceparent);
  return store.telemetry.tracing?.activeTraceparent() ?? sent;
}

export function tracedInput<Result>(
  store: Store,
  request: FastifyRequest,
  name: 'answer' | 'signal' | 'cancel',
  task: TaskRecord,
  act: () => Promise<Result>,
): Promise<Result> {
  return store.telemetry.tracing?.input(name, task, traceparentOf(store, request), act) ?? act();
}
