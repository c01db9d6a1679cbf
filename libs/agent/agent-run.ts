import type { LanguageModel, ModelMessage, StepResult, ToolSet } from 'ai';
import type { Usage } from '../../protocol/tasks.js';
import { addUsage, NO_USAGE, USAGE_KEY } from '../core/usage.js';
import { supportOf, type AgentSupport } from '../durable/api/agent-support.js';
import { stateOf } from '../durable/api/step-state.js';
import { TaskError, type DurableContext, type StepContext, type TaskInfo } from '../durable/index.js';
import { CONTEXTS, type AgentTools, type AnyAgentOptions } from './options.js';
import { stepResultOf, type Round } from './round.js';
import { checkTools } from './tools.js';

/** Remembers a success, so a function that connects to a server is called once on a worker and retried if it fails. */
export function once<Value>(load: () => Value | PromiseLike<Value>): () => Promise<Value> {
  let loading: Promise<Value> | undefined;
  return () =>
    (loading ??= (async () => load())().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));
}

/** One run of an agent, rebuilt from checkpoints on each replay. Whatever may vary is loaded only inside a step. */
export class AgentRun {
  readonly support: AgentSupport;
  readonly rounds: Round[] = [];
  readonly steps: StepResult<ToolSet>[] = [];
  readonly model: () => Promise<LanguageModel>;
  readonly instructions: () => Promise<unknown>;
  readonly tools: () => Promise<AgentTools>;
  usage: Usage = NO_USAGE;
  /** The contexts that tools are given, and whatever else `prepareStep` has changed for good. */
  carried: Record<string, unknown>;
  /** The messages that the run began with. */
  opening: () => Promise<ModelMessage[]> = async () => [];

  constructor(
    readonly ctx: DurableContext,
    readonly name: string,
    readonly options: AnyAgentOptions,
  ) {
    const ofTask = <Value>(given: Value | ((task: TaskInfo) => Value | PromiseLike<Value>)): (() => Promise<Value>) =>
      once(() => (given instanceof Function ? given(ctx.task) : given));
    this.support = supportOf(ctx);
    this.model = ofTask<LanguageModel>(options.model);
    this.instructions = ofTask<unknown>(options.instructions);
    const tools = ofTask<AgentTools>(options.tools ?? {});
    this.tools = async () => {
      const given = await tools();
      try {
        checkTools(given, options, `Agent "${name}":`);
      } catch (cause) {
        // No retry can mend it.
        throw new TaskError(cause instanceof Error ? cause.message : String(cause), { code: 'INVALID_USAGE', cause });
      }
      return given;
    };
    this.carried = Object.fromEntries(CONTEXTS.map((key) => [key, Reflect.get(options, key)]));
  }

  /** The messages that the finished rounds added. */
  get added(): ModelMessage[] {
    return this.steps.flatMap((step) => step.response.messages);
  }

  async messages(): Promise<ModelMessage[]> {
    return [...(await this.opening()), ...this.added];
  }

  /** Whether to make a step that an option asks for. A deploy may add or remove the option, so a replay follows the log. */
  makesStep(name: string, option: unknown): boolean {
    const recorded = this.support.recordedNext();
    return recorded ? recorded.name === name : option !== undefined;
  }

  finishRound(round: Round): void {
    this.steps.push(stepResultOf(round, this.rounds.length));
    this.rounds.push(round);
    for (const { spent } of round.outcomes) this.usage = addUsage(this.usage, spent);
  }
}

/** Adds an attempt's tokens to the task's. Resolves with those of all the step's attempts so far. */
export async function recordUsage(step: StepContext, usage: Partial<Usage>): Promise<Usage> {
  const state = stateOf(step);
  const own = JSON.stringify(addUsage(NO_USAGE, usage));
  await state.saveWith(new Map([[USAGE_KEY + step.attempt, own]]), () => undefined);
  const saved = [...state.saved].filter(([key]) => key.startsWith(USAGE_KEY));
  return saved.reduce((sum, [, json]) => addUsage(sum, JSON.parse(json)), NO_USAGE);
}
