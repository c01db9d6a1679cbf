import { Readable } from 'node:stream';
import type { StoredError, TaskPayload, TaskRecord } from '../../libs/core/index.js';
import type { Attachment, ExecutionHost } from '../../libs/durable/engine.js';
import { taskFields, type Logger, type WorkerSettings } from '../../libs/process/index.js';
import type { Store } from '../../libs/store/index.js';
import { agentHostFor } from './agent-host.js';
import type { Claim } from './claim.js';
import { throttlesFor } from './throttle-host.js';

export interface WorkerContext {
  store: Store;
  settings: WorkerSettings;
  logger: Logger;
  checkResults?: boolean;
}

const warnedBy = new WeakMap<Logger, Set<string>>();

export function hostFor(
  { store, settings, logger, checkResults }: WorkerContext,
  claim: Claim,
  payload: TaskPayload,
): ExecutionHost {
  const { task } = claim.journal;
  const { id, type, version, ownerId, conversationId } = task;
  const attachments = attachmentsOf(store, task);
  const warned = warnedBy.get(logger) ?? new Set();
  warnedBy.set(logger, warned);
  return {
    journal: claim.journal,
    throttles: throttlesFor(store, claim),
    task: { id, type, version, ownerId, conversationId, metadata: payload.metadata, attachments },
    input: payload.input,
    limits: settings,
    eventCount: claim.log.state.eventCount,
    blamedForCrash: claim.blamedForCrash,
    parkAfterMs: settings.parkAfterMs,
    cancelGraceMs: settings.cancelGraceMs,
    agent: () => agentHostFor(store, claim),
    log: (level, fields, message) => logger[level]({ ...fields, ...taskFields(task) }, '%s', message),
    warned,
    checksResults: checkResults,
    clientErrors: settings.clientErrors,
    onAttemptFailed({ operationId, name: operationName, attempt }, error, retries) {
      const fields = { ...taskFields(task), operationId, operationName, attempt, retries, error: logged(error) };
      logger.warn(fields, 'An attempt of a step failed.');
    },
  };
}

/** An error's data can be long, and can hold what a caller sent. */
export function logged({ data, ...error }: StoredError): StoredError {
  return error;
}

function attachmentsOf(store: Store, { attachments = [], life }: TaskRecord): Attachment[] {
  return attachments.map(({ blob, ...info }) => ({
    ...info,
    stream: () =>
      Readable.toWeb(
        Readable.from(store.blobs.stream(life, blob), { objectMode: false }),
      ) as ReadableStream<Uint8Array>,
  }));
}
