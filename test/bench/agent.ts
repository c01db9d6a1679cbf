// The model and tools of a turn, shared by Taskreel's agent and the AI SDK's own loop.
import { setTimeout as sleep } from 'node:timers/promises';
import { stepCountIs, tool, type LanguageModel } from 'ai';
import { z } from 'zod';
import { CALLS_PER_TURN, PAUSING, TOKENS_PER_CALL } from './tokens.js';

type Model = Extract<LanguageModel, { specificationVersion: 'v3' }>;
type Prompt = Parameters<Model['doStream']>[0]['prompt'];
type Part = Awaited<ReturnType<Model['doStream']>>['stream'] extends ReadableStream<infer Each> ? Each : never;

const PAUSE_MS = 15;
const TOOL_NAMES = ['search', 'read'];
const usage = {
  inputTokens: { total: 100, noCache: 100, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: TOKENS_PER_CALL, text: TOKENS_PER_CALL, reasoning: 0 },
};

/** A call goes on from the token that the last tool gave, so the client's check of the tokens checks the tools too. */
function firstToken(prompt: Prompt): number {
  const last = prompt.at(-1);
  const result = last?.role === 'tool' ? last.content[0] : undefined;
  if (result?.type !== 'tool-result' || result.output.type !== 'json') return 0;
  return (result.output.value as { next: number }).next;
}

function* reply(first: number, tokens: number, toolName: string | undefined): Generator<Part> {
  yield { type: 'text-start', id: 'text' };
  for (let at = first; at < first + tokens; at++) yield { type: 'text-delta', id: 'text', delta: `~${at}~` };
  yield { type: 'text-end', id: 'text' };
  const input = JSON.stringify({ after: first + tokens - 1 });
  if (toolName) yield { type: 'tool-call', toolCallId: `call-${first}`, toolName, input };
  const reason = toolName ? 'tool-calls' : 'stop';
  yield { type: 'finish', finishReason: { unified: reason, raw: reason }, usage };
}

const model: Model = {
  specificationVersion: 'v3',
  provider: 'bench',
  modelId: 'mock',
  supportedUrls: {},
  doGenerate: () => Promise.reject(new Error('This model only streams.')),
  async doStream({ prompt }) {
    const first = firstToken(prompt);
    const asked = prompt.findLast(({ role }) => role === 'user')?.content[0];
    const pauses = typeof asked === 'object' && asked.type === 'text' && asked.text === PAUSING;
    const parts = pauses ? reply(0, 1, undefined) : reply(first, TOKENS_PER_CALL, TOOL_NAMES[first / TOKENS_PER_CALL]);
    const stream = new ReadableStream<Part>({
      async start(out) {
        for (const part of parts) {
          out.enqueue(part);
          if (pauses && part.type === 'text-delta') await sleep(PAUSE_MS);
        }
        out.close();
      },
    });
    return { stream };
  },
};

const next = tool({
  description: 'Gives the next place.',
  inputSchema: z.object({ after: z.number() }),
  execute: ({ after }) => ({ next: after + 1, note: 'x'.repeat(500) }),
});

export const agentSettings = {
  model,
  instructions: 'Use each tool once, then answer.',
  tools: Object.fromEntries(TOOL_NAMES.map((name) => [name, next])),
  stopWhen: stepCountIs(CALLS_PER_TURN + 1),
};
