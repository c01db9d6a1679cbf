import type {
  FinishReason,
  LanguageModel,
  ModelMessage,
  ToolLoopAgentSettings,
  ToolSet,
  UIMessage,
  UIMessageStreamOptions,
} from 'ai';
import type { Usage } from '../../protocol/tasks.js';
import { checkChoice, checkCount, checkFunction, checkOptions, isObject, refuse } from '../durable/api/argument.js';
import { timeoutToMs } from '../durable/api/duration.js';
import { checkThrottle } from '../durable/api/throttle.js';
import type { Duration, RetryStrategy, TaskDefinition, TaskInfo, Throttle } from '../durable/index.js';

/** What a client sends to start an agent's turn. */
export interface AgentInput {
  /** Text, or a user's `UIMessage` of text and file parts. */
  message: string | Omit<UIMessage, 'id'> | UIMessage;
  /** The id of one of the caller's earlier messages. That turn and all after it give way to this one. */
  replaces?: string;
}

/** What an agent's turn ends with. */
export interface AgentResult<Output = undefined> {
  /** What the model said last. */
  text: string;
  /** The structured output, if `output` asked for one and the model got as far as giving it. */
  output: Output | undefined;
  /** The model's own reason, unless the budget was spent or a follow-up ended the turn. */
  finishReason: FinishReason | 'budget' | 'follow-up';
  /** Of every attempt, and of sub-agents too. */
  usage: Usage;
}

/** A task that is an agent. It can also stand among another agent's `tools`. */
export interface AgentDefinition<Output = unknown, Type extends string = string> extends TaskDefinition<
  AgentInput,
  AgentResult<Output>,
  Type
> {
  readonly description?: string;
}

export type AgentTool = ToolSet[string] | AgentDefinition;

/** A tool that is `undefined` is left out. */
export type AgentTools = Record<string, AgentTool | undefined>;

type OrOfTask<Value> = Value | ((task: TaskInfo) => Value | PromiseLike<Value>);

/** The AI SDK's settings that go to each model call as they are. Some exist in only one of its versions. */
export const CALL_SETTINGS = [
  ...(['maxOutputTokens', 'temperature', 'topP', 'topK', 'presencePenalty', 'frequencyPenalty'] as const),
  ...(['stopSequences', 'seed', 'reasoning', 'headers', 'providerOptions', 'allowSystemInMessages'] as const),
  ...(['toolChoice', 'activeTools', 'toolOrder', 'toolApproval', 'output', 'include', 'telemetry'] as const),
  ...(['repairToolCall', 'experimental_repairToolCall', 'experimental_refineToolInput'] as const),
  ...([
    'experimental_telemetry',
    'experimental_download',
    'onLanguageModelCallStart',
    'onLanguageModelCallEnd',
  ] as const),
];
/** The settings that `prepareStep` can change for the rest of a turn, and that tools are given. */
export const CONTEXTS = ['experimental_context', 'runtimeContext', 'toolsContext'] as const;
const LOOP_SETTINGS = ['stopWhen', 'prepareStep', 'maxRetries', 'onStepFinish', 'onFinish'] as const;

type SdkSettings = ToolLoopAgentSettings<never, ToolSet>;
type SdkName = (typeof CALL_SETTINGS | typeof CONTEXTS | typeof LOOP_SETTINGS)[number];

export interface Approval {
  /** The owner unless given. */
  answeredBy?: 'owner' | 'operator';
  /** With no answer by then, the call is declined. */
  timeout?: Duration;
}

export interface ToolSettings {
  /** Says that running the tool again is safe, and when to. Without it, a tool's error goes straight to the model. */
  retryStrategy?: RetryStrategy;
  /** For each attempt. */
  timeout?: Duration;
}

/** Gives the messages that stand for the history from now on, or nothing to leave it as it is. */
export type Compaction = (history: {
  messages: ModelMessage[];
  model: LanguageModel;
  abortSignal: AbortSignal;
}) => ModelMessage[] | undefined | PromiseLike<ModelMessage[] | undefined>;

/** The options of the loop. Those of the AI SDK's agents keep their names and meanings. */
export type AgentOptions<Tools extends AgentTools = AgentTools, Output = undefined> = Partial<
  Pick<SdkSettings, Exclude<SdkName, 'output'> & keyof SdkSettings>
> & {
  model: OrOfTask<LanguageModel>;
  instructions?: OrOfTask<SdkSettings['instructions']>;
  tools?: OrOfTask<Tools>;
  /** Such as `Output.object({ schema })`. */
  output?: { parseCompleteOutput(...args: never[]): PromiseLike<Output> };
  /** Who approves a tool's calls. A tool that is named here, and has no `needsApproval`, always needs approval. */
  approvals?: { [Name in keyof NoInfer<Tools>]?: Approval };
  toolSettings?: { [Name in keyof NoInfer<Tools>]?: ToolSettings };
  /** No further model call is made once this many tokens, input and output, are spent. */
  budget?: { tokens: number };
  /** A limit on the tokens of all model calls that share it. With a `weight`, each call counts for that instead. */
  throttle?: Pick<Throttle, 'name' | 'limit' | 'per'> & {
    key?: Throttle['key'] | ((task: TaskInfo) => Throttle['key']);
    weight?: number;
  };
  /** What the page is sent, as for the AI SDK's `toUIMessageStream`. */
  ui?: Pick<UIMessageStreamOptions<UIMessage>, 'sendReasoning' | 'sendSources' | 'messageMetadata' | 'onError'>;
};

export type AnyAgentOptions = AgentOptions<AgentTools, unknown>;

export const AGENT_OPTIONS: readonly string[] = [
  ...['model', 'instructions', 'tools', 'approvals', 'toolSettings', 'budget', 'throttle', 'ui'],
  ...LOOP_SETTINGS,
  ...CALL_SETTINGS,
  ...CONTEXTS,
];

/** `agent` begins a sentence, as in `Agent "support":`. */
export function checkAgentOptions(options: AnyAgentOptions, agent: string): void {
  const { model, tools, approvals = {}, toolSettings = {}, budget, ui } = options;
  if (!model) refuse(`${agent} model`, model, "one of the AI SDK's language models, or a function that gives one");
  checkCount(options.maxRetries, `${agent} maxRetries`, 0);
  if (ui) checkOptions(ui, `${agent} ui`, ['sendReasoning', 'sendSources', 'messageMetadata', 'onError']);
  if (budget !== undefined) {
    checkOptions(budget, `${agent} budget`, ['tokens']);
    checkCount(budget.tokens ?? NaN, `${agent} budget.tokens`, 1);
  }
  if (options.throttle !== undefined) {
    checkOptions(options.throttle, `${agent} throttle`, ['name', 'limit', 'per', 'key', 'weight']);
    const { key } = options.throttle;
    checkThrottle({ ...options.throttle, key: typeof key === 'function' ? undefined : key }, `${agent} throttle`);
  }
  for (const [name, approval = {}] of Object.entries(approvals)) {
    const what = `${agent} approvals.${name}`;
    checkOptions(approval, what, ['answeredBy', 'timeout']);
    checkChoice(approval.answeredBy, `${what}.answeredBy`, ['owner', 'operator']);
    timeoutToMs(approval.timeout, `${what}.timeout`);
  }
  for (const [name, settings = {}] of Object.entries(toolSettings)) {
    const what = `${agent} toolSettings.${name}`;
    checkOptions(settings, what, ['retryStrategy', 'timeout']);
    if (settings.retryStrategy !== undefined) checkFunction(settings.retryStrategy, `${what}.retryStrategy`);
    timeoutToMs(settings.timeout, `${what}.timeout`);
  }
  if (typeof tools === 'function') return;
  if (tools !== undefined && !isObject(tools)) refuse(`${agent} tools`, tools, 'an object of tools by name');
}

/** A model chooses tool names, so `constructor` must find nothing. */
export function entryFor<Value>(table: Partial<Record<string, Value>> | undefined, name: string): Value | undefined {
  return table && Object.hasOwn(table, name) ? table[name] : undefined;
}
