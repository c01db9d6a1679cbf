import type { Tool, UIMessageChunk } from 'ai';
import { writeToChat } from '../client/ai/chat-step.js';
import { OUTCOME_UNKNOWN, SUB_AGENT_CONTEXT, TOOL_CONTEXT } from '../core/conversation/transcript.js';
import { safeText } from '../core/safe-text.js';
import { supportOf } from '../durable/api/agent-support.js';
import { isObject } from '../durable/api/argument.js';
import {
  StepInterruptedError,
  StepSemantics,
  StepTimeoutError,
  SuspensionError,
  SuspensionExpiredError,
  TaskCancelledError,
  TaskError,
  type DurableContext,
  type RetryStrategy,
  type StepContext,
} from '../durable/index.js';
import { decodeExactly } from '../durable/serdes/exact-json.js';
import type { AgentRun } from './agent-run.js';
import { entryFor, type AgentTool } from './options.js';
import type { CallOutcome, PlannedCall } from './round.js';
import { callSubAgent } from './sub-agent.js';
import { durableExecuteOf, isAgent, STEP } from './tools.js';

const MAX_OUTPUT_MIB = 4;
const MAX_ERROR_LENGTH = 4000;
const MAX_INTERRUPTIONS = 3;
const AT_ONCE = { milliseconds: 0 };

/** A tool that was cut off by the loss of its worker runs again, with the same idempotency key. */
const afterInterruption: RetryStrategy = (error, attempts) => ({
  shouldRetry: error instanceof StepInterruptedError && attempts <= MAX_INTERRUPTIONS,
  delay: AT_ONCE,
});

/** The next attempt of an approved tool only says that the outcome is unknown, so that its step always succeeds. */
const toSayUnknown: RetryStrategy = (error) => ({
  shouldRetry: error instanceof StepInterruptedError || error instanceof StepTimeoutError,
  delay: AT_ONCE,
});

/**
 * Enters the call's context at once. Calls that awaited anything first would take their places in the order in which
 * they happened to wake, and a replay would then not match.
 */
export function callTool(run: AgentRun, call: PlannedCall): Promise<CallOutcome> {
  const subType = call.kind === 'agent' ? SUB_AGENT_CONTEXT : TOOL_CONTEXT;
  const body = async (ctx: DurableContext): Promise<CallOutcome> =>
    call.outcome ?? new ToolRun(run, call, ctx).outcome();
  return run.ctx.runInChildContext(nameOf(call), body, { subType });
}

/** A model can make up a name of any length. */
function nameOf({ toolName }: PlannedCall): string {
  return toolName.slice(0, 100) || 'tool';
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isObject(value) && Symbol.asyncIterator in value;
}

/** One tool call inside its context. Its last operation is always a step that tells the page the outcome. */
class ToolRun {
  constructor(
    private readonly run: AgentRun,
    private readonly call: PlannedCall,
    private readonly ctx: DurableContext,
  ) {}

  async outcome(): Promise<CallOutcome> {
    const { call } = this;
    try {
      const refusal = call.needsApproval && (await this.askApproval());
      if (refusal) return await this.report(async () => refusal);
      if (call.kind === 'step') return await this.runInStep();
      if (call.kind === 'browser') return await this.askBrowser();
      return await (call.kind === 'agent' ? this.runSubAgent() : this.runDurably());
    } catch (error) {
      if (error instanceof TaskCancelledError) throw error;
      return this.report(async (step) => this.failure(step, error), error);
    }
  }

  /** Resolves with nothing if the call is approved. */
  private async askApproval(): Promise<CallOutcome | undefined> {
    const { toolCallId, toolName, input } = this.call;
    try {
      const { actionType, payload } = await this.ctx.suspend('approval', {
        reasonCode: 'approval_required',
        allowedActions: ['approve', 'reject'],
        interaction: { toolCallId, toolName, input },
        ...entryFor(this.run.options.approvals, toolName),
      });
      if (actionType === 'approve') return undefined;
      const { reason } = payload ?? {};
      return { state: 'denied', reason: typeof reason === 'string' && reason ? textOf(reason) : undefined };
    } catch (error) {
      if (error instanceof SuspensionExpiredError) return { state: 'denied', reason: 'No one answered in time.' };
      if (!(error instanceof SuspensionError)) throw error;
      return { state: 'denied', reason: 'The user sent another message instead of answering.', withdrawn: true };
    }
  }

  private runInStep(): Promise<CallOutcome> {
    const { run, call } = this;
    const { retryStrategy, timeout } = entryFor(run.options.toolSettings, call.toolName) ?? {};
    const runsOnce = call.needsApproval && !retryStrategy;
    const work = async (step: StepContext): Promise<CallOutcome> => {
      if (runsOnce && step.attempt > 1) return this.show(step, { state: 'error', error: OUTCOME_UNKNOWN });
      try {
        return await this.show(step, await this.success(await this.execute(step)));
      } catch (error) {
        if (retryStrategy || step.signal.aborted) throw error;
        // A failed step would run again in a retry of the task, and the tool may have acted before it threw.
        return this.show(step, this.failure(step, error), error);
      }
    };
    const config = runsOnce
      ? { retryStrategy: toSayUnknown, semantics: StepSemantics.AtMostOncePerRetry }
      : { retryStrategy: retryStrategy ?? afterInterruption };
    return this.ctx.step(nameOf(call), work, { ...config, timeout });
  }

  private async execute(step: StepContext): Promise<unknown> {
    const { run, call } = this;
    const { toolCallId, toolName } = call;
    const [tool, messages] = await Promise.all([this.tool() as Promise<Tool>, run.messages()]);
    const { experimental_context, toolsContext } = run.carried;
    const context = isObject(toolsContext) ? entryFor(toolsContext, toolName) : undefined;
    const options = { toolCallId, messages, abortSignal: step.signal, experimental_context, context, [STEP]: step };
    return this.traced(async () => {
      step.signal.throwIfAborted();
      if (!tool.execute) throw new Error(`The tool "${toolName}" can no longer be run here.`);
      const result: unknown = await tool.execute(this.input, options);
      if (!isAsyncIterable(result)) return result;
      let last: unknown;
      for await (last of result) await this.showProgress(step, last);
      return last;
    });
  }

  private async runDurably(): Promise<CallOutcome> {
    const { toolCallId, toolName, needsApproval } = this.call;
    const output = await this.ctx.runInChildContext('execute', async (ctx) => {
      const support = supportOf(ctx);
      const execute = durableExecuteOf(await support.hold(this.tool()));
      if (!execute) throw new Error(`The tool "${toolName}" is no longer a durable tool.`);
      support.configure({ runOnce: needsApproval });
      const result = execute(this.input, { ctx, toolCallId, abortSignal: ctx.signal });
      if (!isAsyncIterable(result)) return result;
      let last: unknown;
      for await (last of result) await this.reportProgress(ctx, last);
      return last;
    });
    return this.report(() => this.traced(() => this.success(output)));
  }

  private async runSubAgent(): Promise<CallOutcome> {
    const { ctx, call } = this;
    const support = supportOf(ctx);
    const recorded = support.recordedNext();
    // A child that has begun is followed to its end, even if a deploy has taken it from the tools.
    const begun = recorded?.type === 'CHAINED_INVOKE' ? recorded.name : undefined;
    const type = begun ?? (await support.hold(this.agentType()));
    const { outcome, error } = await callSubAgent(ctx, type, call, (output) => this.reportProgress(ctx, output));
    return this.report(
      (step) => this.traced(async () => (error ? { ...outcome, ...this.failure(step, error) } : outcome)),
      error,
    );
  }

  private async agentType(): Promise<string> {
    const agent = await this.tool();
    if (!isAgent(agent)) throw new Error(`The tool "${this.call.toolName}" is no longer an agent.`);
    return agent.type;
  }

  private async askBrowser(): Promise<CallOutcome> {
    const { toolCallId, toolName, input } = this.call;
    const { actionType, payload } = await this.ctx.suspend('browser', {
      reasonCode: 'tool_call',
      allowedActions: ['output', 'error'],
      interaction: { toolCallId, toolName, input },
      timeout: entryFor(this.run.options.toolSettings, toolName)?.timeout,
    });
    if (actionType === 'output') return this.report(() => this.success(payload?.output));
    // The page wrote this text, so it may see it.
    const error = new TaskError(textOf(payload?.errorText));
    return this.report(async () => ({ state: 'error', error: error.message }), error);
  }

  private get input(): unknown {
    const { input, exactInput } = this.call;
    return exactInput === undefined ? structuredClone(input) : decodeExactly(exactInput);
  }

  private async tool(): Promise<AgentTool> {
    const tool = entryFor(await this.run.tools(), this.call.toolName);
    if (!tool) throw new Error(`The tool "${this.call.toolName}" no longer exists.`);
    return tool;
  }

  /** Never throws: the tool has run, and the model must not be led to think that it has not. */
  private async success(output: unknown): Promise<CallOutcome> {
    const { toolCallId } = this.call;
    try {
      const tool = (await this.tool()) as Tool;
      const forModel = await tool.toModelOutput?.({ toolCallId, input: this.input, output });
      const outcome: CallOutcome = { state: 'done', output, forModel };
      if (Buffer.byteLength(JSON.stringify(outcome)) <= MAX_OUTPUT_MIB * 2 ** 20) return outcome;
      throw new Error(`It is over ${MAX_OUTPUT_MIB} MiB.`);
    } catch (error) {
      return { state: 'error', error: `The tool ran, but its result could not be kept. ${textOf(error)}` };
    }
  }

  private failure(step: StepContext, error: unknown): CallOutcome {
    step.logger.warn(`The tool ${JSON.stringify(this.call.toolName)} failed, and the model is told:`, error);
    return { state: 'error', error: textOf(error) };
  }

  private report(settle: (step: StepContext) => Promise<CallOutcome>, error?: unknown): Promise<CallOutcome> {
    return this.ctx.step('result', async (step) => this.show(step, await settle(step), error));
  }

  private async reportProgress(ctx: DurableContext, output: unknown): Promise<void> {
    await ctx.step('progress', (step) => this.showProgress(step, output), { retryStrategy: afterInterruption });
  }

  private showProgress(step: StepContext, output: unknown): Promise<void> {
    return this.write(step, { type: 'tool-output-available', output: output ?? null, preliminary: true });
  }

  private async show(step: StepContext, outcome: CallOutcome, error?: unknown): Promise<CallOutcome> {
    if (outcome.state === 'done') {
      await this.write(step, { type: 'tool-output-available', output: outcome.output ?? null });
    } else if (outcome.state === 'denied') {
      const chunk = { type: 'tool-output-denied', toolCallId: this.call.toolCallId, reason: outcome.reason } as const;
      await writeToChat(step, chunk);
    } else {
      // An error's own words may hold a secret, so the page gets them only if the error was written for it.
      const plain = error instanceof TaskError || outcome.error === OUTCOME_UNKNOWN;
      const errorText = this.run.options.ui?.onError?.(error ?? new Error(outcome.error));
      await this.write(step, {
        type: 'tool-output-error',
        errorText: errorText ?? (plain ? outcome.error : 'An error occurred.'),
      });
    }
    return outcome;
  }

  private write(step: StepContext, fields: { type: UIMessageChunk['type'] } & Record<string, unknown>): Promise<void> {
    const { toolCallId, labels } = this.call;
    return writeToChat(step, { ...fields, toolCallId, ...labels } as UIMessageChunk);
  }

  /** Call it inside a step, so that a replay makes no span. Arguments and results are left out: they are users' data. */
  private async traced<Result>(work: () => Promise<Result>): Promise<Result> {
    const { toolCallId, toolName } = this.call;
    const attributes = {
      'gen_ai.operation.name': 'execute_tool',
      'gen_ai.tool.name': toolName,
      'gen_ai.tool.call.id': toolCallId,
      'gen_ai.tool.type': 'function',
    };
    const span = { name: `execute_tool ${toolName}`, startedAt: Date.now(), attributes };
    const { host } = this.run.support;
    try {
      const result = await work();
      host.span?.(span);
      return result;
    } catch (error) {
      host.span?.({ ...span, errorType: error instanceof Error ? error.name : '_OTHER' });
      throw error;
    }
  }
}

function textOf(error: unknown): string {
  const text = isObject(error) && typeof error.message === 'string' ? error.message : error;
  // The model may repeat it to the user.
  return safeText(typeof text === 'string' && text ? text : 'The tool failed.', MAX_ERROR_LENGTH);
}
