import type { LanguageModelUsage, StepResult, ToolSet, UIMessageChunk } from 'ai';
import { pipeToStep, type PipeOptions } from '../client/ai/chat-step.js';
import { MODEL_STEP, NOT_RUN, type PromptMessage, type ToolOutcome } from '../core/conversation/transcript.js';
import { isObject } from '../durable/api/argument.js';
import { createRetryStrategy, TaskError, type StepContext } from '../durable/index.js';
import { describeMisfit, encodeExactly, lostInJson } from '../durable/serdes/exact-json.js';
import { recordUsage, type AgentRun } from './agent-run.js';
import { distinctCallIds } from './call-ids.js';
import { modelThrottle } from './model-throttle.js';
import { CALL_SETTINGS, CONTEXTS, entryFor, type AgentTools } from './options.js';
import { quickStreamText } from './quick-stream.js';
import type { PlannedCall, Reply } from './round.js';
import { describeTools, kindOf } from './tools.js';

const DEFAULT_MAX_ROUNDS = 20;
const DEFAULT_RETRIES = 5;

/** The value of a model step that found a reason not to call the model. */
export interface Stop {
  calls: [];
  stoppedBy: 'stopWhen' | 'budget' | 'follow-up';
}

type Part = StepResult<ToolSet>['content'][number];

/** One step: it decides whether the loop goes on and, if so, streams one call of the model. */
export function callModel(run: AgentRun): Promise<Reply | Stop> {
  const retryStrategy = createRetryStrategy({
    maxAttempts: 1 + (run.options.maxRetries ?? DEFAULT_RETRIES),
    initialDelay: { milliseconds: 1000 },
    maxDelay: { seconds: 30 },
  });
  // A step that will not call the model passes no throttle, so it must then keep to that.
  let foreseen: Stop['stoppedBy'] | undefined;
  const throttle = modelThrottle(run, async () => (foreseen = await reasonToStop(run)) !== undefined);
  const work = async (step: StepContext): Promise<Reply | Stop> => {
    const stoppedBy = foreseen ?? (await reasonToStop(run));
    return stoppedBy ? { calls: [], stoppedBy } : streamReply(run, step);
  };
  return run.ctx.step(MODEL_STEP, work, { retryStrategy, throttle });
}

async function reasonToStop({ support, options, usage, steps }: AgentRun): Promise<Stop['stoppedBy'] | undefined> {
  if (support.isSteered()) return 'follow-up';
  if (usage.inputTokens + usage.outputTokens >= (options.budget?.tokens ?? Infinity)) return 'budget';
  if (steps.length === 0) return undefined;
  const { stopWhen = (): boolean => steps.length >= DEFAULT_MAX_ROUNDS } = options;
  const verdicts = await Promise.all([stopWhen].flat().map(async (condition) => condition({ steps })));
  return verdicts.some(Boolean) ? 'stopWhen' : undefined;
}

async function streamReply(run: AgentRun, step: StepContext): Promise<Reply> {
  const { options } = run;
  const startedAt = Date.now();
  const [model, system, tools, messages] = await Promise.all([
    run.model(),
    run.instructions(),
    run.tools(),
    run.messages(),
  ]);
  let carried: Reply['carried'];
  const settings = {
    ...Object.fromEntries(CALL_SETTINGS.map((name) => [name, Reflect.get(options, name)])),
    ...{ model, system, messages, tools: describeTools(tools, options.approvals), ...run.carried },
    prepareStep: options.prepareStep && preparing(run, (changes) => (carried = changes)),
    experimental_transform: distinctCallIds,
    // The step retries, and reports the error. A second loop inside it would hold the worker and hide the attempts.
    ...{ abortSignal: step.signal, maxRetries: 0, onError: () => undefined },
  };
  const { result, chunks } = quickStreamText(settings, options.ui);
  await pipeToStep(step, { toUIMessageStream: chunks }, pipeOptions(run));

  const [last] = await result.steps;
  if (!last) throw new Error('The model ended its stream without an answer.');
  const { finishReason, usage, providerMetadata } = last;
  const spent = await recordUsage(step, usage);
  const calls = planCalls(last, tools);
  // Before the step ends, so that an answer which does not fit the schema is withdrawn and asked for again.
  const output = options.output && calls.length === 0 ? await result.output : undefined;
  const facts = { startedAt, finishReason, usage: { ...usage, raw: undefined }, spent, providerMetadata };
  return { message: messageOf(last), calls, ...facts, model: last.model, output, carried };
}

/** The AI SDK takes each call for the first of a loop, so `prepareStep` is told here how far this loop has come. */
function preparing(run: AgentRun, carry: (changes: Reply['carried']) => void): (given: object) => Promise<unknown> {
  return async (given) => {
    const { steps, added, options } = run;
    const isVersion7 = 'initialMessages' in given;
    const history = isVersion7 ? { initialMessages: await run.opening(), responseMessages: added } : {};
    const prepareStep = options.prepareStep as (given: object) => unknown;
    const prepared = await prepareStep({ ...given, ...history, steps, stepNumber: steps.length });
    if (!isObject(prepared)) return prepared;
    const changes = CONTEXTS.map((key): [string, unknown] => [key, prepared[key]]);
    if (isVersion7) changes.push(['system', prepared.instructions ?? prepared.system]);
    const changed = changes.filter(([key, value]) => value !== undefined && value !== run.carried[key]);
    if (changed.length > 0) carry(Object.fromEntries(changed));
    return prepared;
  };
}

function pipeOptions({ options, rounds }: AgentRun): PipeOptions {
  const { messageMetadata, ...ui } = options.ui ?? {};
  return {
    ...ui,
    // A request for approval reaches the page as the task's question, which has the id to answer.
    filter: (chunk: UIMessageChunk) => chunk.type !== 'tool-approval-request' || 'isAutomatic' in chunk,
    messageMetadata:
      messageMetadata &&
      (({ part }) => {
        if (part.type === 'start' && rounds.length > 0) return undefined;
        if (part.type !== 'finish') return messageMetadata({ part });
        const totalUsage = totalOf([...rounds.map(({ reply }) => reply.usage), part.totalUsage]);
        return messageMetadata({ part: { ...part, totalUsage } });
      }),
  };
}

/** Adds up every count, whichever of them this version of the AI SDK has. */
export function totalOf(usages: readonly LanguageModelUsage[]): LanguageModelUsage {
  const add = (a: unknown, b: unknown): unknown => {
    if (typeof a === 'number' && typeof b === 'number') return a + b;
    if (!isObject(a) || !isObject(b)) return a ?? b;
    const keys = Object.keys({ ...a, ...b }).filter((key) => key !== 'raw');
    return Object.fromEntries(keys.map((key) => [key, add(a[key], b[key])]));
  };
  return usages.reduce(add, {}) as LanguageModelUsage;
}

function messageOf({ response }: StepResult<ToolSet>): PromptMessage | undefined {
  const message = response.messages.find(({ role }) => role === 'assistant') as PromptMessage | undefined;
  if (!message || typeof message.content === 'string') return message;
  return { ...message, content: message.content.filter(({ type }) => type !== 'tool-approval-request') };
}

function planCalls({ content, toolCalls, finishReason }: StepResult<ToolSet>, tools: AgentTools): PlannedCall[] {
  const about = (toolCallId: string, type: string): (Part & Record<string, unknown>) | undefined =>
    content.find((part) => {
      const call = 'toolCall' in part ? part.toolCall : part;
      return part.type === type && 'toolCallId' in call && call.toolCallId === toolCallId;
    }) as (Part & Record<string, unknown>) | undefined;

  return toolCalls.flatMap((call): PlannedCall[] => {
    const { toolCallId, toolName, input, providerMetadata, toolMetadata } = call;
    const request = about(toolCallId, 'tool-approval-request');
    if (call.providerExecuted) {
      if (!request) return [];
      const problem = `The provider asks for approval of "${toolName}", which it runs itself`;
      throw new TaskError(`${problem}. An agent can ask only about tools that it runs.`, { code: 'INVALID_USAGE' });
    }
    const tool = entryFor(tools, toolName);
    const verdict = about(toolCallId, 'tool-approval-response');
    let outcome: ToolOutcome | undefined;
    if (call.invalid || !tool) outcome = { state: 'error', error: String(about(toolCallId, 'tool-error')?.error) };
    else if (verdict?.approved === false) outcome = { state: 'denied', reason: verdict.reason as string | undefined };
    else if (!mayRunTools(finishReason)) outcome = { state: 'error', error: NOT_RUN };
    const dynamic = tool?.type === 'dynamic' || undefined;
    const plan = { kind: tool ? kindOf(tool) : 'step', needsApproval: (request && !verdict) || undefined, outcome };
    return [
      {
        toolCallId,
        toolName,
        input,
        exactInput: exactly(input, toolName),
        ...plan,
        labels: { dynamic, providerMetadata, toolMetadata },
      },
    ];
  });
}

function exactly(input: unknown, toolName: string): unknown {
  if (!lostInJson(input)) return undefined;
  const encoded = encodeExactly(input);
  if ('json' in encoded) return encoded.json;
  const problem = `The inputSchema of the tool "${toolName}" gives ${describeMisfit(encoded)}, which cannot be checkpointed`;
  throw new TaskError(`${problem}. Make that value inside execute.`, { code: 'SERIALIZATION_ERROR' });
}

/** An answer that was cut short or filtered may hold calls that the model did not mean as they stand. */
export function mayRunTools(finishReason: string): boolean {
  return finishReason === 'stop' || finishReason === 'tool-calls';
}
