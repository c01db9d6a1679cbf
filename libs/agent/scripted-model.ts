import { setTimeout as sleep } from 'node:timers/promises';
import type { LanguageModel } from 'ai';
import { checkCount, checkOptions, isObject, refuse } from '../durable/api/argument.js';

type Model = Extract<LanguageModel, { specificationVersion: 'v3' }>;
type Call = Parameters<Model['doStream']>[0];
type Generated = Awaited<ReturnType<Model['doGenerate']>>;
type Content = Extract<Generated['content'][number], { type: 'text' | 'tool-call' }>;
type Part = Awaited<ReturnType<Model['doStream']>>['stream'] extends ReadableStream<infer Item> ? Item : never;

/** What a scripted model says in one call. */
export interface ScriptedReply {
  text?: string;
  /** The tools to call: each one's input, by its name. */
  calls?: Record<string, object>;
}

const usage = {
  inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 0, text: 0, reasoning: 0 },
};

/**
 * A stand-in for a model, for tests and for trying an agent with no key. It gives a conversation these replies in order,
 * whatever it is asked, and starts over after the last. It reports no tokens.
 *
 * @example
 * ```ts
 * import { scriptedModel } from 'taskreel/agent';
 *
 * export const model = scriptedModel([{ calls: { refund: { id: '1042' } } }, { text: 'It is refunded.' }]);
 * ```
 */
export function scriptedModel(replies: ScriptedReply[], options: { wordDelayMs?: number } = {}): LanguageModel {
  checkScript(replies);
  checkOptions(options, "scriptedModel's options", ['wordDelayMs']);
  checkCount(options.wordDelayMs, "scriptedModel's wordDelayMs", 0);

  function reply({ prompt }: Call): Generated & { content: Content[] } {
    // Counted from the prompt, so that a new worker goes on at the same place.
    const made = prompt.filter(({ role }) => role === 'assistant').length;
    const { text, calls = {} } = replies[made % replies.length] ?? {};
    const content = Object.entries(calls).map(([toolName, input], at): Content => {
      return { type: 'tool-call', toolCallId: `call-${made}-${at}`, toolName, input: JSON.stringify(input) };
    });
    const reason = content.length > 0 ? 'tool-calls' : 'stop';
    if (text) content.unshift({ type: 'text', text });
    return { content, finishReason: { unified: reason, raw: reason }, usage, warnings: [] };
  }

  async function* partsOf(call: Call): AsyncGenerator<Part, void> {
    const { content, finishReason } = reply(call);
    for (const part of content) {
      if (part.type === 'tool-call') {
        yield part;
        continue;
      }
      yield { type: 'text-start', id: 'text' };
      for (const delta of part.text.split(/(?<=\s)(?=\S)/)) {
        if (options.wordDelayMs) await sleep(options.wordDelayMs, undefined, { signal: call.abortSignal });
        yield { type: 'text-delta', id: 'text', delta };
      }
      yield { type: 'text-end', id: 'text' };
    }
    yield { type: 'finish', finishReason, usage };
  }

  const model: Model = {
    specificationVersion: 'v3',
    provider: 'taskreel',
    modelId: 'scripted',
    // It reads no file, so none need be downloaded for it.
    supportedUrls: { '*/*': [/^/] },
    doGenerate: async (call) => reply(call),
    async doStream(call) {
      const parts = partsOf(call);
      const stream = new ReadableStream<Part>({
        async pull(out): Promise<void> {
          const next = await parts.next();
          if (next.done) out.close();
          else out.enqueue(next.value);
        },
      });
      return { stream };
    },
  };
  return model;
}

function checkScript(replies: ScriptedReply[]): void {
  if (!Array.isArray(replies) || replies.length === 0) refuse('A script', replies, 'an array of one or more replies');
  replies.forEach((reply, at) => {
    const what = `Reply ${at + 1} of the script`;
    checkOptions(reply, what, ['text', 'calls']);
    const { text = '', calls = {} } = reply;
    if (typeof text !== 'string') refuse(`${what}: text`, text, 'a string');
    if (!isObject(calls) || Array.isArray(calls)) refuse(`${what}: calls`, calls, 'an object of inputs by tool name');
    const isCalling = Object.keys(calls).length > 0;
    if (!isCalling && !text.trim()) throw new TypeError(`${what} is empty. Give it text or calls.`);
    if (isCalling && at === replies.length - 1) {
      throw new TypeError('The script ends with a tool call, so its turn would not end. Add a reply of text alone.');
    }
  });
}
