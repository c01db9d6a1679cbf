// A sub-agent is a child task, but people follow and answer only its parent. So the child sends the parent its progress
// and its questions, and the parent shows the one, asks the other as its own, and sends each answer back.
import type { Usage } from '../../protocol/tasks.js';
import { RELAYED_QUESTION } from '../core/conversation/transcript.js';
import { supportOf, type AgentSettings, type RelayedMessage } from '../durable/api/agent-support.js';
import { describeIssues, isStandardSchema, jsonSchemaOf } from '../durable/api/schema.js';
import {
  InvokeError,
  SuspensionError,
  SuspensionExpiredError,
  retryPresets,
  TaskCancelledError,
  type DurableContext,
  type SuspendConfig,
  type SuspensionAnswer,
} from '../durable/index.js';
import type { AgentInput, AgentResult } from './options.js';
import type { CallOutcome, PlannedCall } from './round.js';

/** What a sub-agent's tool part holds as its output, while it runs and once it has ended. */
export interface SubAgentOutput {
  /** The child, whose own events have every token. Absent if it ended before its first report arrived. */
  taskId?: string;
  text: string;
  /** The tools that it is running now. */
  toolNames?: string[];
  output?: unknown;
}

interface RelayedQuestion {
  taskId: string;
  channel: string;
  name: string | undefined;
  config: SuspendConfig;
}

type FromChild = { progress: SubAgentOutput; usage: Usage } | { question: RelayedQuestion };
type FromParent = { answer: SuspensionAnswer } | { closed: string; expired: boolean };

function send(ctx: DurableContext, name: string, message: Omit<RelayedMessage, 'id'>): Promise<void> {
  const { host } = supportOf(ctx);
  const config = { retryStrategy: retryPresets.default };
  return ctx.step(name, (step) => host.send({ ...message, id: step.idempotencyKey }), config);
}

/** The parent's side. `error` is set if the child failed. */
export async function callSubAgent(
  ctx: DurableContext,
  type: string,
  call: PlannedCall,
  showProgress: (output: SubAgentOutput) => Promise<void>,
): Promise<{ outcome: CallOutcome; error?: Error }> {
  const support = supportOf(ctx);
  const channel = support.place;
  const input: AgentInput & { relay: string } = { message: (call.input as AgentInput).message, relay: channel };
  const ended = ctx.invoke<AgentInput, AgentResult<unknown>>(type, type, input).then((result) => ({ result }));
  let spent: Usage | undefined;
  let taskId: string | undefined;
  try {
    for (;;) {
      const next = await Promise.race([ended, support.receive<FromChild>(channel)]);
      if ('result' in next) {
        const { text, output, usage } = next.result;
        const shown: SubAgentOutput = { taskId, text, output };
        const forModel =
          output == null ? { type: 'text', value: text || '(no answer)' } : { type: 'json', value: output };
        return { outcome: { state: 'done', output: shown, forModel, spent: usage } };
      }
      if ('question' in next) askFor(ctx, call, next.question).catch(() => undefined);
      else {
        spent = next.usage;
        taskId = next.progress.taskId;
        await showProgress(next.progress);
      }
    }
  } catch (error) {
    if (!(error instanceof InvokeError)) throw error;
    return { outcome: { state: 'error', error: error.message, spent }, error };
  }
}

function askFor(parent: DurableContext, call: PlannedCall, question: RelayedQuestion): Promise<void> {
  const { taskId: to, channel, name, config } = question;
  return parent.runInChildContext('question', async (ctx) => {
    let payload: FromParent;
    try {
      const interaction = { ...config.interaction, parentToolCallId: call.toolCallId };
      payload = { answer: await ctx.suspend(name, { ...config, interaction }) };
    } catch (error) {
      if (error instanceof TaskCancelledError || !(error instanceof Error)) throw error;
      payload = { closed: error.message, expired: error instanceof SuspensionExpiredError };
    }
    await send(ctx, 'answer', { to, channel, payload });
  });
}

/** The child's side: has the parent ask every question of this task. */
export function askingThroughParent(relay: string): AgentSettings['ask'] {
  return async (outer, name, config) => {
    const reply = await outer.runInChildContext(
      name,
      async (ctx): Promise<FromParent> => {
        const support = supportOf(ctx);
        const given = config.payloadSchema;
        const schema = isStandardSchema(given) ? given : undefined;
        const payloadSchema = (schema ? jsonSchemaOf(schema) : given) as SuspendConfig['payloadSchema'];
        const question = { taskId: ctx.task.id, channel: support.place, name, config: { ...config, payloadSchema } };
        await send(ctx, 'ask', { channel: relay, payload: { question } satisfies FromChild });
        const received = await support.receive<FromParent>(question.channel);
        if (!schema || !('answer' in received)) return received;
        const parsed = await support.hold(Promise.resolve(schema['~standard'].validate(received.answer.payload ?? {})));
        if (parsed.issues)
          return { closed: `The answer is not valid: ${describeIssues(parsed.issues)}`, expired: false };
        return { answer: { ...received.answer, payload: parsed.value as SuspensionAnswer['payload'] } };
      },
      { subType: RELAYED_QUESTION },
    );
    if ('answer' in reply) return reply.answer;
    throw new (reply.expired ? SuspensionExpiredError : SuspensionError)(reply.closed);
  };
}

export function tellParent(ctx: DurableContext, relay: string, progress: SubAgentOutput, usage: Usage): Promise<void> {
  return send(ctx, 'progress', { channel: relay, payload: { progress, usage } satisfies FromChild });
}
