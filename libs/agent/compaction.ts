import { generateText, type ModelMessage } from 'ai';
import type { Usage } from '../../protocol/tasks.js';
import { markModelError } from '../client/ai/model-error.js';
import { COMPACT_STEP } from '../core/conversation/transcript.js';
import { addUsage } from '../core/usage.js';
import { checkCount, checkOptions, isObject, refuse } from '../durable/api/argument.js';
import { createRetryStrategy, StepError, type StepContext } from '../durable/index.js';
import { recordUsage, type AgentRun } from './agent-run.js';
import type { Compaction } from './options.js';

/** Has the agent's own model summarise the older turns once the history has grown. */
export interface Summarising {
  /** Estimated at four characters a token. */
  aboveTokens: number;
  /** The newest turns stay word for word. 2 unless given. */
  keepTurns?: number;
  /** What the summary should hold. */
  instructions?: string;
}

const CHARACTERS_PER_TOKEN = 4;
const INSTRUCTIONS =
  'Summarise this conversation for the assistant that will carry it on. Keep what the user wants, facts, names and ' +
  'ids, decisions, every action that was taken with its result, and what is still open. Write only the summary.';
const retryStrategy = createRetryStrategy({ maxAttempts: 3, initialDelay: { seconds: 1 } });

export function checkCompact(compact: Summarising | Compaction | undefined, agent: string): void {
  if (compact === undefined || typeof compact === 'function') return;
  checkOptions(compact, `${agent} compact`, ['aboveTokens', 'keepTurns', 'instructions']);
  checkCount(compact.aboveTokens ?? NaN, `${agent} compact.aboveTokens`, 1);
  checkCount(compact.keepTurns, `${agent} compact.keepTurns`, 0);
}

/** A step before the turn's first model call. Gives the messages that stand for the history now, if it changed. */
export async function compactHistory(
  run: AgentRun,
  compact: Summarising | Compaction | undefined,
  earlierTurns: () => Promise<ModelMessage[][]>,
): Promise<ModelMessage[] | undefined> {
  if (!run.makesStep(COMPACT_STEP, compact)) return undefined;
  const work = async (step: StepContext): Promise<Compacted | undefined> => {
    const turns = await earlierTurns();
    if (!compact || turns.length === 0) return undefined;
    if (typeof compact !== 'function') return summarise(run, compact, turns, step);
    const messages = await compact({ messages: turns.flat(), model: await run.model(), abortSignal: step.signal });
    if (messages === undefined) return undefined;
    if (!Array.isArray(messages)) refuse('The result of compact', messages, 'a list of messages, or nothing');
    return { messages };
  };
  try {
    const compacted = await run.ctx.step(COMPACT_STEP, work, { retryStrategy });
    run.usage = addUsage(run.usage, compacted?.spent);
    return compacted?.messages;
  } catch (error) {
    // The whole history may still fit, and the next turn tries again.
    if (!(error instanceof StepError)) throw error;
    run.ctx.logger.warn('The history could not be compacted, so the turn goes on with all of it.', error);
    return undefined;
  }
}

interface Compacted {
  messages: ModelMessage[];
  spent?: Usage;
}

/** Files are left out, since their bytes say nothing of how many tokens they cost. */
function asText(messages: readonly ModelMessage[]): string {
  return JSON.stringify(messages, (key, value: unknown) => {
    if (key === 'providerOptions') return undefined;
    return isObject(value) && value.type === 'file' ? { type: 'file', filename: value.filename } : value;
  });
}

async function summarise(
  run: AgentRun,
  { aboveTokens, keepTurns = 2, instructions = INSTRUCTIONS }: Summarising,
  turns: readonly ModelMessage[][],
  step: StepContext,
): Promise<Compacted | undefined> {
  const cut = Math.max(0, turns.length - keepTurns);
  if (cut === 0 || asText(turns.flat()).length <= aboveTokens * CHARACTERS_PER_TOKEN) return undefined;
  const request = { model: await run.model(), system: instructions, prompt: asText(turns.slice(0, cut).flat()) };
  const { text, usage } = await generateText({ ...request, abortSignal: step.signal, maxRetries: 0 }).catch(
    (error: unknown) => Promise.reject(markModelError(error)),
  );
  const spent = await recordUsage(step, usage);
  if (!text.trim()) throw new Error('The model gave an empty summary.');
  const summary: ModelMessage = { role: 'user', content: `[Summary of the conversation so far]\n${text}` };
  return { messages: [summary, ...turns.slice(cut).flat()], spent };
}
