import { z } from 'zod';
import { callable, checkDefinition, optionalSchema, semanticVersion } from './definition-check.js';
import { RECOVERY_STRATEGIES, type FlowDefinition, type FlowNode } from './flow-definition.js';
import { validationError } from './flow-error.js';
import type { FlowPlan, PlannedNode } from './flow-plan.js';
import { attemptsThroughCrashes, retryConfigShape, type RetryPolicy } from './retry-policy.js';
import { resolveStep, type StepDefinition, type StepReference } from './step.js';

export interface CompiledNode extends Omit<FlowNode, 'id' | 'step' | 'dependsOn'> {
  id: string;
  step: StepDefinition;
  dependsOn: string[];
  retry: RetryPolicy;
}

export interface CompiledFlow {
  definition: FlowDefinition;
  nodes: ReadonlyMap<string, CompiledNode>;
  plan: FlowPlan;
}

const name = z.string().min(1).max(255);
const strategy = z.enum(RECOVERY_STRATEGIES).optional();

const nodeShape = z.strictObject({
  step: z.unknown().refine((step) => step != null, 'expected a step'),
  id: name.optional(),
  dependsOn: z.array(z.string()).optional(),
  waitFor: z.string().optional(),
  when: callable.optional(),
  input: callable.optional(),
  defaultOutput: z.unknown().optional(),
  recoveryStrategy: strategy,
});

const flowShape = z.strictObject({
  id: name,
  version: semanticVersion,
  description: z.string().optional(),
  inputSchema: optionalSchema,
  outputSchema: optionalSchema,
  steps: z.array(z.preprocess(asNode, nodeShape)).min(1).optional(),
  nodes: z.array(z.preprocess(asNode, nodeShape)).min(1).optional(),
  output: callable.optional(),
  signals: z
    .array(z.strictObject({ id: name, payloadSchema: optionalSchema, handler: callable.optional() }))
    .optional(),
  services: z.record(z.string(), z.unknown()).optional(),
  shareState: z.boolean().optional(),
  // `defineTask` checks these four.
  access: z.unknown().optional(),
  timeout: z.unknown().optional(),
  concurrency: z.unknown().optional(),
  cron: z.unknown().optional(),
  validateData: z.boolean().optional(),
  signalOptions: z.strictObject({ validateSignals: z.boolean().optional() }).optional(),
  errorHandling: z
    .strictObject({
      retryableErrors: z.array(z.string()).optional(),
      recoveryStrategy: strategy,
      retryConfig: retryConfigShape.optional(),
      recover: callable.optional(),
    })
    .optional(),
});

function asNode(entry: StepReference | FlowNode): FlowNode {
  return typeof entry === 'object' && entry !== null && !('execute' in entry) ? entry : { step: entry };
}

/** Checks a flow and turns it into a graph. A sequence is a graph in which each node depends on the one before. */
export function compileFlow(definition: FlowDefinition): CompiledFlow {
  checkDefinition('Flow', flowShape, definition);
  const refuse = (fault: string): never => {
    throw validationError(`Flow "${definition.id}" is invalid: ${fault}.`);
  };
  const { steps, errorHandling = {} } = definition;
  if (!steps === !definition.nodes) refuse('give either "steps", for a sequence, or "nodes", for a graph');

  const signals = (definition.signals ?? []).map(({ id }) => id);
  const repeated = signals.find((id, index) => signals.indexOf(id) !== index);
  if (repeated !== undefined) refuse(`two signals have the id "${repeated}"`);

  const nodes = new Map<string, CompiledNode>();
  let previous: string[] = [];
  for (const node of (steps ?? definition.nodes).map(asNode)) {
    const step = resolveStep(node.step);
    const { id = step.id, recoveryStrategy = errorHandling.recoveryStrategy } = node;
    if (nodes.has(id)) refuse(`two nodes have the id "${id}"; name one, as in { id: 'again', step }`);
    if (steps && node.dependsOn) refuse(`"${id}" has "dependsOn", which needs "nodes" rather than "steps"`);
    if (node.waitFor !== undefined && !signals.includes(node.waitFor)) {
      refuse(`"${id}" waits for "${node.waitFor}", which is not among its signals`);
    }
    if (recoveryStrategy === 'custom' && !errorHandling.recover)
      refuse('the strategy "custom" needs errorHandling.recover');
    const config =
      step.retryConfig ?? errorHandling.retryConfig ?? (recoveryStrategy === 'retry-with-backoff' ? {} : undefined);
    const retry = { config, retryableErrors: errorHandling.retryableErrors };
    nodes.set(id, {
      ...node,
      id,
      step,
      recoveryStrategy,
      retry,
      dependsOn: steps ? previous : [...new Set(node.dependsOn)],
    });
    previous = [id];
  }

  const checked = definition.outputSchema && definition.validateData !== false;
  const finish = definition.output ? 'map' : checked ? 'check' : undefined;
  return { definition, nodes, plan: { nodes: inDependencyOrder(nodes, refuse).map(planNode), signals, finish } };
}

function inDependencyOrder(nodes: ReadonlyMap<string, CompiledNode>, refuse: (fault: string) => never): CompiledNode[] {
  const ordered = new Set<CompiledNode>();
  const visit = (node: CompiledNode, path: string[]): void => {
    if (ordered.has(node)) return;
    if (path.includes(node.id)) {
      refuse(`its nodes form a cycle: ${[...path.slice(path.indexOf(node.id)), node.id].join(' -> ')}`);
    }
    for (const id of node.dependsOn) {
      visit(nodes.get(id) ?? refuse(`"${node.id}" depends on the unknown node "${id}"`), [...path, node.id]);
    }
    ordered.add(node);
  };
  for (const node of nodes.values()) visit(node, []);
  return [...ordered];
}

function planNode({ id, step, dependsOn, waitFor, input, when, recoveryStrategy, retry }: CompiledNode): PlannedNode {
  const maxAttempts = attemptsThroughCrashes(retry);
  return { id, stepId: step.id, dependsOn, waitFor, scoped: Boolean(input ?? when), recoveryStrategy, maxAttempts };
}
