// The only workflow that the adapter's worker bundles. As the default export it serves every workflow type.
import {
  ActivityFailure,
  CancellationScope,
  defineQuery,
  isCancellation,
  scheduleActivity,
  setDefaultSignalHandler,
  setHandler,
  TimeoutFailure,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import { interruptionError, toFlowError, withCause } from '../../flows/flow-error.js';
import type { WorkflowProgress } from '../../flows/flow-plan.js';
import { FlowRun, nameOfWork, taskProgress, type FlowDriver } from '../../flows/flow-run.js';
import { fromTemporalFailure, toTemporalFailure } from './failure.js';
import type { FlowStart, WorkRequest } from './flow-activities.js';
import { PLAN_ACTIVITY, PROGRESS_MEMO, PROGRESS_QUERY, STATE_QUERY, UPDATES_MEMO, WORK_ACTIVITY } from './names.js';
import { checkPayload } from './payload-limit.js';
import { sendUpdate } from './workflow.js';

const ATTEMPTS_BESIDE_STEPS = 3;

/** A flow's code cannot enter the sandbox, so the workflow fetches its plan and runs all of that code in activities. */
export default async function flowWorkflow(input: unknown): Promise<unknown> {
  const flowId = workflowInfo().workflowType;
  let run: FlowRun | undefined;
  let ending: Partial<WorkflowProgress> = {};
  const progress = (): WorkflowProgress => ({
    status: 'running',
    stepIndex: 0,
    totalSteps: 0,
    ...run?.progress,
    ...ending,
  });
  setHandler(defineQuery(PROGRESS_QUERY), progress);
  setHandler(defineQuery(STATE_QUERY), () => run?.state ?? {});

  try {
    const start = await scheduleActivity<FlowStart>(PLAN_ACTIVITY, [flowId, input], { startToCloseTimeout: '30s' });
    const receivers = new Map<string, (payload: unknown) => void>();
    run = new FlowRun(start.plan, start.input, activityDriver(flowId, start, receivers));
    const result = run.result();
    // One handler for all, so that signals which came early keep their order.
    setDefaultSignalHandler((name, payload) => receivers.get(name)?.(payload));
    const output = await result;
    checkPayload(`The output of flow "${flowId}"`, output);
    return output;
  } catch (thrown) {
    const error = thrown instanceof ActivityFailure ? fromTemporalFailure(thrown) : toFlowError(thrown);
    const cancelled = isCancellation(thrown);
    ending = cancelled ? { status: 'cancelled' } : { status: 'failed', error: error.message };
    upsertMemo({ [PROGRESS_MEMO]: progress() });
    throw cancelled ? thrown : toTemporalFailure(error, { nonRetryable: error.nonRetryable });
  }
}

function activityDriver(
  flowId: string,
  { plan, heartbeatTimeoutMs }: FlowStart,
  receivers: Map<string, (payload: unknown) => void>,
): FlowDriver {
  return {
    async perform(work) {
      const node = work.kind === 'step' ? plan.nodes.find(({ id }) => id === work.nodeId) : undefined;
      const request: WorkRequest = { flowId, work };
      checkPayload(`The input of "${nameOfWork(work)}"`, request);
      try {
        return await scheduleActivity(node?.stepId ?? WORK_ACTIVITY, [null, request], {
          // The activity enforces the step's time-out and decides on each retry. These cover a worker's death.
          startToCloseTimeout: '365 days',
          heartbeatTimeout: heartbeatTimeoutMs,
          retry: { maximumAttempts: node?.maxAttempts ?? ATTEMPTS_BESIDE_STEPS },
          summary: nameOfWork(work).slice(0, 80),
        });
      } catch (error) {
        if (!(error instanceof ActivityFailure) || isCancellation(error)) throw error;
        throw error.cause instanceof TimeoutFailure
          ? interruptionError(nameOfWork(work), error)
          : fromTemporalFailure(error);
      }
    },
    listen(signalId, receive) {
      receivers.set(signalId, receive);
      return CancellationScope.current().cancelRequested;
    },
    report: (progress) =>
      upsertMemo({ [PROGRESS_MEMO]: progress, [UPDATES_MEMO]: [{ kind: 'progress', ...taskProgress(progress) }] }),
    warn: (message, cause) => sendUpdate({ kind: 'message', message: withCause(message, cause), level: 'warning' }),
  };
}
