import { MockLanguageModelV3 } from 'ai/test';

export type Prompt = { role: string; content: any }[];

export interface Say {
  text?: string;
  /** Tool names with their inputs. */
  calls?: [string, unknown][];
  /** The stream stops after the text until this settles. A rejection becomes the stream's error. */
  hold?: Promise<unknown>;
  finishReason?: string;
}

export const textOf = ({ content }: Prompt[number]): string =>
  typeof content === 'string' ? content : content.map((part: any) => part.text ?? '').join('');

/** The results that the prompt ends with, if it ends with any. */
export const resultsOf = (prompt: Prompt): any[] =>
  prompt.at(-1)!.role === 'tool' ? prompt.at(-1)!.content.map((part: any) => part.output) : [];

/** Why a provider would refuse these messages, if it would. */
export function faultOf(prompt: Prompt): string | undefined {
  let open: string[] = [];
  for (const { role, content } of prompt) {
    if (content.length === 0) return `an empty ${role} message`;
    const ids = (type: string) => [content].flat().flatMap((part) => (part.type === type ? part.toolCallId : []));
    if (role === 'tool' ? String(ids('tool-result')) !== String(open) : open.length > 0) {
      return `the calls [${open}] are followed by ${JSON.stringify({ role, content })}`;
    }
    open = ids('tool-call');
  }
  return open.length > 0 ? `the calls [${open}] have no results` : undefined;
}

const usage = {
  inputTokens: { total: 10, noCache: 10, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 5, text: 5, reasoning: 0 },
};

/** The AI SDK's mock model, answering by the prompt. Each call costs 10 tokens in and 5 out. */
export function mockModel(script: (prompt: Prompt) => Say | Promise<Say>, onFault?: (fault: string) => void) {
  const prompts: Prompt[] = [];
  async function answer(prompt: Prompt) {
    const fault = faultOf(prompt);
    if (fault) onFault?.(fault);
    if (fault) throw new Error(`The provider would refuse this prompt: ${fault}`);
    prompts.push(prompt);
    const say = await script(prompt);
    const reason = say.finishReason ?? (say.calls?.length ? 'tool-calls' : 'stop');
    return { ...say, finishReason: { unified: reason, raw: reason } as any };
  }
  const model = new MockLanguageModelV3({
    async doGenerate({ prompt }) {
      const { text = '', finishReason } = await answer(prompt);
      return { content: [{ type: 'text', text }], finishReason, usage, warnings: [] };
    },
    async doStream({ prompt, abortSignal }) {
      const { text, calls = [], hold, finishReason } = await answer(prompt);
      const stream = new ReadableStream({
        async start(out) {
          const aborted = new Promise((resolve) => abortSignal?.addEventListener('abort', resolve));
          if (text) out.enqueue({ type: 'text-start', id: '0' });
          for (const delta of text?.match(/\S+\s*/g) ?? []) out.enqueue({ type: 'text-delta', id: '0', delta });
          if (hold) await Promise.race([hold, aborted]).catch((error) => out.enqueue({ type: 'error', error }));
          if (abortSignal?.aborted) return out.error(abortSignal.reason);
          if (text) out.enqueue({ type: 'text-end', id: '0' });
          calls.forEach(([toolName, input], at) => {
            const toolCallId = `call-${prompt.length}-${at}`;
            out.enqueue({ type: 'tool-call', toolCallId, toolName, input: JSON.stringify(input) });
          });
          out.enqueue({ type: 'finish', finishReason, usage });
          out.close();
        },
      });
      return { stream };
    },
  });
  return Object.assign(model, { prompts });
}

/** Calls these tools, and then says what they gave. */
export const callsThenReports = (...calls: [string, unknown][]) =>
  mockModel((prompt) => (resultsOf(prompt).length > 0 ? { text: JSON.stringify(resultsOf(prompt)) } : { calls }));
