import type { Client } from '@temporalio/client';
import type { Payload } from '@temporalio/common';
import { UPDATES_MEMO, UPDATES_SIGNAL } from './names.js';

type HistoryPage = Awaited<ReturnType<Client['workflowService']['getWorkflowExecutionHistory']>>;
type HistoryEvent = NonNullable<NonNullable<HistoryPage['history']>['events']>[number];

export interface WorkflowRun {
  workflowId: string;
  runId: string;
}

/**
 * Yields a workflow's history as it grows, through retries and continue-as-new, until the workflow closes. Every reader
 * gets the same events in the same order, and needs no Temporal worker to be up.
 */
export async function* followHistory(
  client: Client,
  first: WorkflowRun,
  signal?: AbortSignal,
): AsyncGenerator<HistoryEvent> {
  for (let runId: string | undefined = first.runId; runId;) {
    const request = { namespace: client.options.namespace, execution: { ...first, runId }, waitNewEvent: true };
    let nextPageToken: Uint8Array | undefined;
    runId = undefined;
    do {
      signal?.throwIfAborted();
      const read = (): Promise<HistoryPage> =>
        client.workflowService.getWorkflowExecutionHistory({ ...request, nextPageToken });
      const page: HistoryPage = await (signal ? abortable(client, signal, read) : read());
      for (const event of page.history?.events ?? []) {
        runId = nextRunOf(event) ?? runId;
        yield event;
      }
      nextPageToken = page.nextPageToken;
    } while (nextPageToken?.length);
  }
}

/** The SDK never removes its listener from a signal, so each request gets a signal of its own. */
async function abortable<T>(client: Client, signal: AbortSignal, request: () => Promise<T>): Promise<T> {
  const own = new AbortController();
  const abort = (): void => own.abort(signal.reason);
  signal.addEventListener('abort', abort);
  try {
    return await client.withAbortSignal(own.signal, request);
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

function nextRunOf(event: HistoryEvent): string | undefined {
  const closed =
    event.workflowExecutionContinuedAsNewEventAttributes ??
    event.workflowExecutionFailedEventAttributes ??
    event.workflowExecutionTimedOutEventAttributes ??
    event.workflowExecutionCompletedEventAttributes;
  return closed?.newExecutionRunId || undefined;
}

/** The value that this event put under a key of the memo, if any. */
export async function memoIn(client: Client, run: WorkflowRun, event: HistoryEvent, key: string): Promise<unknown> {
  const payload = event.workflowPropertiesModifiedEventAttributes?.upsertedMemo?.fields?.[key];
  return payload && decode(client, run, payload);
}

/** The updates that this event carries, not yet checked. */
export async function updatesIn(client: Client, run: WorkflowRun, event: HistoryEvent): Promise<unknown[]> {
  const signal = event.workflowExecutionSignaledEventAttributes;
  if (signal?.signalName !== UPDATES_SIGNAL) return [(await memoIn(client, run, event, UPDATES_MEMO)) ?? []].flat();
  return (await Promise.all((signal.input?.payloads ?? []).map((payload) => decode(client, run, payload)))).flat();
}

async function decode(client: Client, { workflowId }: WorkflowRun, encoded: Payload): Promise<unknown> {
  const { namespace, loadedDataConverter } = client.options;
  const context = { type: 'workflow', namespace, workflowId } as const;
  let payloads = [encoded];
  for (const codec of loadedDataConverter.payloadCodecs.toReversed()) payloads = await codec.decode(payloads, context);
  return payloads.map((payload) => loadedDataConverter.payloadConverter.fromPayload(payload, context))[0];
}
