import type { CompiledFlow } from '../../flows/flow-compiler.js';
import { toFlowError, validationError } from '../../flows/flow-error.js';
import type { FlowPlan, Work } from '../../flows/flow-plan.js';
import { nameOfWork } from '../../flows/flow-run.js';
import { parseData, performWork, retryPolicyOf } from '../../flows/flow-work.js';
import { jsonCopy } from '../../flows/schema.js';
import { attemptStep } from '../../flows/step-attempt.js';
import type { StepDefinition } from '../../flows/step.js';
import { runInActivity } from './activity-host.js';
import { toTemporalFailure } from './failure.js';
import { PLAN_ACTIVITY, WORK_ACTIVITY } from './names.js';

export interface FlowStart {
  plan: FlowPlan;
  /** As the flow's schema parsed it. */
  input: unknown;
  heartbeatTimeoutMs: number;
}

export interface WorkRequest {
  flowId: string;
  work: Work;
}

export interface Registrations {
  flows: ReadonlyMap<string, CompiledFlow>;
  steps: ReadonlyMap<string, StepDefinition>;
  heartbeatTimeoutMs: number;
}

/** Each step is an activity under its own id. Any workflow can call it with an input; a flow's passes a request too. */
export function flowActivities({ flows, steps, heartbeatTimeoutMs }: Registrations): Record<string, unknown> {
  function flowOf(id: string): CompiledFlow {
    const flow = flows.get(id);
    if (flow) return flow;
    throw validationError(`The flow "${id}" is not registered with the worker of this task queue.`);
  }

  async function plan(flowId: string, given: unknown): Promise<FlowStart> {
    try {
      const flow = flowOf(flowId);
      const subject = `The input of flow "${flowId}"`;
      const input = jsonCopy(await parseData(flow, flow.definition.inputSchema, given, subject), subject);
      return { plan: flow.plan, input, heartbeatTimeoutMs };
    } catch (error) {
      throw toTemporalFailure(toFlowError(error, { flowId }), { nonRetryable: true });
    }
  }

  async function perform(_input: unknown, { flowId, work }: WorkRequest): Promise<unknown> {
    const flow = flowOf(flowId);
    const { services = {} } = flow.definition;
    const hasState = flow.plan.signals.length > 0 || flow.definition.shareState === true;
    const activity = { flowId, name: nameOfWork(work), services, hasState, retry: retryPolicyOf(flow, work) };
    return runInActivity(activity, (host) => performWork(flow, work, host));
  }

  const activityOf = (step: StepDefinition) => (input: unknown, request?: WorkRequest) => {
    if (request) return perform(input, request);
    const activity = { name: step.id, services: {}, hasState: false, retry: { config: step.retryConfig } };
    return runInActivity(activity, (host) => attemptStep(step, input, host));
  };

  const inFlows = [...flows.values()].flatMap((flow) => [...flow.nodes.values()].map((node) => node.step));
  return {
    ...Object.fromEntries([...inFlows, ...steps.values()].map((step) => [step.id, activityOf(step)])),
    [PLAN_ACTIVITY]: plan,
    [WORK_ACTIVITY]: perform,
  };
}
