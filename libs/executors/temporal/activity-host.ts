import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { Context } from '@temporalio/activity';
import { FlowError } from '../../flows/flow-error.js';
import { retryDelayMs, type RetryPolicy } from '../../flows/retry-policy.js';
import type { Services } from '../../flows/services.js';
import type { StepHost } from '../../flows/step-host.js';
import { Notes, type EncodedState } from '../../flows/step-memory.js';
import { UpdateOutbox } from './activity-updates.js';
import { toTemporalFailure } from './failure.js';
import { STATE_QUERY } from './names.js';
import { checkPayload } from './payload-limit.js';

export interface ActivityWork {
  flowId?: string;
  /** The default name of its output. */
  name: string;
  services: Services;
  /** Whether the workflow holds state that signals or steps write. */
  hasState: boolean;
  retry: RetryPolicy;
}

/** A workflow takes 10,000 signals, so tokens travel in batches. */
const WRITE_PAUSE_MS = 100;

/** Runs one attempt as the current activity, and tells Temporal whether and when to retry it. */
export async function runInActivity<T>(work: ActivityWork, attempt: (host: StepHost) => Promise<T>): Promise<T> {
  const context = Context.current();
  const { info, client } = context;
  const { workflowId = info.activityId, runId } = info.workflowExecution ?? {};
  // A fault in reaching Temporal is not the step's. It aborts the attempt, and Temporal makes another.
  const faults = new AbortController();
  const orAbort = <Result>(call: Promise<Result>): Promise<Result> => {
    call.catch((error: unknown) => faults.abort(error));
    return call;
  };

  let details: Uint8Array | undefined = info.heartbeatDetails ?? undefined;
  let stored: Promise<void> = Promise.resolve();
  const notes: Notes = new Notes(details && JSON.parse(gunzipSync(details).toString()), async () => {
    const next = gzipSync(JSON.stringify(notes.under('')), { level: 1 });
    checkPayload(`What "${work.name}" keeps for its next attempt`, next);
    context.heartbeat((details = next));
    // The worker holds heartbeats back, so it takes a direct call to know that the server has this one.
    await orAbort((stored = stored.then(() => client.activity.heartbeat(info.taskToken, details))));
  });
  const beat = setInterval(() => context.heartbeat(details), Math.min((info.heartbeatTimeoutMs || Infinity) / 4, 1000));
  const outbox = new UpdateOutbox(context, WRITE_PAUSE_MS);
  const idempotencyKey = createHash('sha256').update(`${runId}/${info.activityId}`).digest('hex').slice(0, 32);
  const group = idempotencyKey;
  let hasWritten = false;
  // An attempt whose worker was lost could not withdraw its own output.
  if (info.attempt > 1 && info.workflowExecution) outbox.add({ kind: 'reset', group });

  try {
    const result = await attempt({
      flowId: work.flowId,
      executionId: workflowId,
      attempt: info.attempt,
      idempotencyKey,
      signal: AbortSignal.any([context.cancellationSignal, faults.signal]),
      services: work.services,
      notes,
      flowState: async () =>
        work.hasState ? orAbort(client.workflow.getHandle(workflowId, runId).query<EncodedState>(STATE_QUERY)) : {},
      async write(value, { name = work.name } = {}) {
        hasWritten = true;
        outbox.add({ kind: 'output', name, group, ...(typeof value === 'string' ? { text: value } : { data: value }) });
        if (outbox.full) await orAbort(outbox.sent);
      },
      log: (level, message, metadata) => context.log[level](message, metadata),
    });
    checkPayload(`The output of "${work.name}"`, result);
    await outbox.sent;
    return result;
  } catch (error) {
    // Someone who presses "stop" keeps the text so far.
    if (hasWritten && !context.cancellationSignal.aborted) outbox.add({ kind: 'reset', group });
    await outbox.sent.catch(() => {});
    if (!(error instanceof FlowError)) throw error;
    const delayMs = retryDelayMs(work.retry, error, info.attempt);
    throw toTemporalFailure(error, { nonRetryable: delayMs === undefined, nextRetryDelay: Math.max(delayMs ?? 0, 1) });
  } finally {
    clearInterval(beat);
  }
}
