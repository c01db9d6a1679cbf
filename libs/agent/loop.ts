import { addUsage } from '../core/usage.js';
import { TaskCancelledError } from '../durable/index.js';
import type { AgentRun } from './agent-run.js';
import { callModel, mayRunTools, totalOf } from './model-call.js';
import type { AgentResult } from './options.js';
import { textOf, type Reply } from './round.js';
import { callTool } from './tool-call.js';

/** Runs beside the tools of each round. */
export type OnReply = (reply: Reply) => Promise<void>;

/** Calls the model, then its tools side by side, until it asks for none. It awaits nothing but operations. */
export async function runLoop(run: AgentRun, onReply?: OnReply): Promise<AgentResult<unknown>> {
  const startedAt = Date.now();
  try {
    const finishReason = await runRounds(run, onReply);
    const last = run.rounds.at(-1)?.reply;
    const result = { text: last ? textOf(last) : '', output: last?.output, finishReason, usage: run.usage };
    await afterLoop(run, result);
    trace(run, startedAt, finishReason);
    return result;
  } catch (error) {
    if (error instanceof TaskCancelledError) trace(run, startedAt, 'cancelled');
    else trace(run, startedAt, 'error', error instanceof Error ? error.name : '_OTHER');
    throw error;
  }
}

async function runRounds(run: AgentRun, onReply: OnReply | undefined): Promise<AgentResult['finishReason']> {
  for (;;) {
    const reply = await callModel(run);
    if ('stoppedBy' in reply) {
      return reply.stoppedBy === 'stopWhen' ? (run.rounds.at(-1)?.reply.finishReason ?? 'stop') : reply.stoppedBy;
    }
    run.usage = addUsage(run.usage, reply.spent);
    run.carried = { ...run.carried, ...reply.carried };
    // The history finds a reply's tool calls by their places, so no other operation may come between them.
    const calls = reply.calls.map((call) => callTool(run, call));
    const [outcomes] = await Promise.all([allEnded(calls), reply.calls.length > 0 && onReply?.(reply)]);
    run.finishRound({ reply, outcomes });
    await afterRound(run);
    if (reply.calls.length === 0 || !mayRunTools(reply.finishReason)) return reply.finishReason;
    if (outcomes.some((outcome) => 'withdrawn' in outcome)) return 'follow-up';
  }
}

/** After a cancellation every durable tool gets to finish its clean-up, not only the first. */
async function allEnded<Value>(promises: readonly Promise<Value>[]): Promise<Value[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

async function afterRound(run: AgentRun): Promise<void> {
  const { onStepFinish } = run.options;
  const step = run.steps.at(-1);
  if (!step || !run.makesStep('onStepFinish', onStepFinish)) return;
  await run.ctx.step('onStepFinish', async () => void (await onStepFinish?.(step)));
}

async function afterLoop(run: AgentRun, { output }: AgentResult<unknown>): Promise<void> {
  const { ctx, steps, added } = run;
  const last = steps.at(-1);
  const onFinish = run.options.onFinish as ((event: object) => unknown) | undefined;
  if (!last || !run.makesStep('onFinish', onFinish)) return;
  const totals = {
    totalUsage: totalOf(steps.map(({ usage }) => usage)),
    response: { ...last.response, messages: added },
  };
  await ctx.step('onFinish', async () => void (await onFinish?.({ ...last, ...totals, steps, output })));
}

/** One span for the whole run, written at its end, since no process need last as long as the run does. */
function trace(run: AgentRun, claimedAt: number, finishReason: string, errorType?: string): void {
  const { support, ctx, name, usage } = run;
  if (support.isRepeating()) return;
  const first = run.rounds[0]?.reply;
  support.host.span?.({
    name: `invoke_agent ${name}`,
    startedAt: first?.startedAt ?? claimedAt,
    errorType,
    attributes: {
      'gen_ai.operation.name': 'invoke_agent',
      'gen_ai.agent.name': name,
      'gen_ai.conversation.id': ctx.task.conversationId,
      'gen_ai.provider.name': first?.model.provider,
      'gen_ai.request.model': first?.model.modelId,
      'gen_ai.usage.input_tokens': usage.inputTokens,
      'gen_ai.usage.output_tokens': usage.outputTokens,
      'taskreel.finish_reason': finishReason,
    },
  });
}
