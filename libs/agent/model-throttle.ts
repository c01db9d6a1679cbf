import type { Throttle } from '../durable/index.js';
import type { AgentRun } from './agent-run.js';

const BYTES_PER_TOKEN = 4;
/** For an answer with no `maxOutputTokens`. */
const ANSWER_TOKENS = 1000;
const TOOL_TOKENS = 100;
/** An image or a file costs about this much, however many bytes it has. */
const FILE_TOKENS = 1500;
const FILE_PARTS = /^(image|file|media)(-data|-url)?$/;

/** What a model step gives, as far as its weight goes. One that did not call the model has no `usage`. */
interface Outcome {
  calls: unknown[];
  usage?: { inputTokens?: number; outputTokens?: number };
}

/** Weighs a model call in tokens: by an estimate first, and by what the provider reports once it is over. */
export function modelThrottle(run: AgentRun, willStop: () => Promise<boolean>): Throttle<Outcome> | undefined {
  const { throttle } = run.options;
  if (!throttle) return undefined;
  const { key, weight: fixed } = throttle;
  // What cannot be loaded here fails again inside the step, which retries it.
  const weigh = async (): Promise<number> => ((await willStop()) ? 0 : (fixed ?? estimate(run, throttle.limit)));
  return {
    ...throttle,
    key: typeof key === 'function' ? key(run.ctx.task) : key,
    weight: () => weigh().catch(() => fixed ?? Math.min(ANSWER_TOKENS, throttle.limit)),
    actualWeight({ usage }) {
      if (!usage) return 0;
      return fixed ?? (usage.inputTokens === undefined ? undefined : usage.inputTokens + (usage.outputTokens ?? 0));
    },
  };
}

async function estimate(run: AgentRun, limit: number): Promise<number> {
  const [instructions, messages, tools] = await Promise.all([run.instructions(), run.messages(), run.tools()]);
  const described = Object.values(tools).flatMap((tool) => (tool ? [tool.description] : []));
  const input = Math.ceil(tokensIn([instructions, messages, described]) + described.length * TOOL_TOKENS);
  // A prompt that fits is never refused for an answer that may turn out short.
  return Math.max(input, Math.min(limit, input + (run.options.maxOutputTokens ?? ANSWER_TOKENS)));
}

function tokensIn(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value) / BYTES_PER_TOKEN;
  if (typeof value !== 'object' || value === null) return value === undefined ? 0 : 1;
  const isFile = 'type' in value && typeof value.type === 'string' && FILE_PARTS.test(value.type);
  if (isFile || ArrayBuffer.isView(value)) return FILE_TOKENS;
  return Object.values(value).reduce((sum: number, member) => sum + tokensIn(member), 0);
}
