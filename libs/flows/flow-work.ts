import type { CompiledFlow, CompiledNode } from './flow-compiler.js';
import type { FlowScope } from './flow-definition.js';
import { errorOfRecord, toFlowError, validationError } from './flow-error.js';
import type { ScopeRecord, Work, WorkResult } from './flow-plan.js';
import type { RetryPolicy } from './retry-policy.js';
import { jsonCopy, parse, type Schema } from './schema.js';
import { attemptStep } from './step-attempt.js';
import { hostAccess, type StepHost } from './step-host.js';
import { checkedState, decodeState, StepMemory, updatedState } from './step-memory.js';
import type { StepDefinition } from './step.js';

type WorkOf<Kind> = Extract<Work, { kind: Kind }>;

/** Runs one attempt of a flow's own code. Rejects with a `FlowError`, or with the host's reason to abort. */
export async function performWork(flow: CompiledFlow, work: Work, host: StepHost): Promise<WorkResult> {
  try {
    // Copied both ways, as a runtime with a network between would, so no step can change what another sees.
    return jsonCopy(await dispatch(flow, jsonCopy(work, 'The input') as Work, host), 'The output') as WorkResult;
  } catch (error) {
    host.signal.throwIfAborted();
    throw toFlowError(error, { flowId: flow.definition.id, ...originOf(work) });
  }
}

/** Only steps are retried after an error. */
export function retryPolicyOf(flow: CompiledFlow, work: Work): RetryPolicy {
  return work.kind === 'step' ? nodeOf(flow, work.nodeId).retry : {};
}

/** Checks the input or output of a flow, unless the flow says not to. */
export function parseData(
  flow: CompiledFlow,
  schema: Schema | undefined,
  value: unknown,
  subject: string,
): Promise<unknown> {
  return parse(flow.definition.validateData === false ? undefined : schema, value, subject);
}

function originOf(work: Work): Record<string, string> {
  if (work.kind === 'finish') return {};
  return work.kind === 'signal' ? { signalId: work.signalId } : { nodeId: work.nodeId };
}

async function dispatch(flow: CompiledFlow, work: Work, host: StepHost): Promise<WorkResult> {
  const { definition } = flow;
  switch (work.kind) {
    case 'step': {
      const node = nodeOf(flow, work.nodeId);
      if (work.scope && node.when && !(await node.when(scopeOf(flow, work.scope)))) return { skipped: true };
      const validate = definition.validateData !== false;
      const output = await attemptStep(node.step, await inputOf(flow, work), host, { validate });
      if (!definition.shareState) return { output };
      // It is part of the step's result, so a replay restores it without running the step.
      const state = new StepMemory(host.notes, '').state();
      checkedState({ ...(await host.flowState()), ...state });
      return { output, state };
    }
    case 'recovery':
      return { output: await recover(flow, work) };
    case 'signal':
      return handleSignal(flow, work, host);
    case 'finish': {
      const output = work.scope ? await definition.output?.(scopeOf(flow, work.scope)) : work.output;
      return {
        output: await parseData(flow, definition.outputSchema, output, `The output of flow "${definition.id}"`),
      };
    }
  }
}

function nodeOf(flow: CompiledFlow, id: string): CompiledNode {
  const node = flow.nodes.get(id);
  if (node) return node;
  throw validationError(`Flow "${flow.definition.id}" no longer has the node "${id}", which a running flow needs.`);
}

function inputOf(flow: CompiledFlow, work: WorkOf<'step' | 'recovery'>): unknown {
  const node = nodeOf(flow, work.nodeId);
  return work.scope && node.input ? node.input(scopeOf(flow, work.scope)) : work.input;
}

function scopeOf(flow: CompiledFlow, { input, outputs, state }: ScopeRecord): FlowScope {
  return {
    input,
    outputs,
    state: decodeState(state),
    outputOf<Output>(step: StepDefinition<unknown, Output, unknown>) {
      const [id, ...others] = Object.keys(outputs).filter((key) => flow.nodes.get(key)?.step.id === step.id);
      if (id !== undefined && others.length === 0) return outputs[id] as Output;
      const fault = id === undefined ? 'No earlier node has' : 'Several earlier nodes have';
      throw validationError(
        `${fault} an output of step "${step.id}". Check "dependsOn", or read "outputs" by node id.`,
      );
    },
  };
}

async function recover(flow: CompiledFlow, work: WorkOf<'recovery'>): Promise<unknown> {
  const { id, step, recoveryStrategy, defaultOutput } = nodeOf(flow, work.nodeId);
  const error = errorOfRecord(work.error);
  const subject = `Node "${id}" failed (${error.message}), and the output to use instead`;
  if (recoveryStrategy === 'custom') {
    const failed = { nodeId: id, stepId: step.id, input: await inputOf(flow, work) };
    return parseData(flow, step.outputSchema, await flow.definition.errorHandling?.recover?.(error, failed), subject);
  }
  if (defaultOutput !== undefined) return parseData(flow, step.outputSchema, defaultOutput, subject);
  // With no defaults to use, the step's own error is the one to report.
  if (!step.outputSchema) throw error;
  return parse(step.outputSchema, {}, subject).catch(() => Promise.reject(error));
}

async function handleSignal({ definition }: CompiledFlow, work: WorkOf<'signal'>, host: StepHost): Promise<WorkResult> {
  const signal = definition.signals?.find(({ id }) => id === work.signalId);
  if (!signal) return { refusal: `Flow "${definition.id}" no longer has the signal "${work.signalId}".` };
  const schema = definition.signalOptions?.validateSignals === false ? undefined : signal.payloadSchema;
  let payload: unknown;
  try {
    payload = await parse(schema, work.payload, `The payload of signal "${signal.id}"`);
  } catch (error) {
    return { refusal: toFlowError(error).message };
  }

  let { state } = work;
  const updateState = async (updates: Record<string, unknown>): Promise<void> => {
    state = updatedState(state, updates);
  };
  await signal.handler?.(payload, {
    ...hostAccess(host, { signalId: signal.id }),
    getState: async <T>(key: string) => new Map(Object.entries(decodeState(state))).get(key) as T | undefined,
    getStateObject: async () => decodeState(state),
    setState: (key, value) => updateState({ [key]: value }),
    updateState,
  });
  return { state };
}
