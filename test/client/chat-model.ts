import { APICallError, type UIMessage } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { eventually } from './viewer.js';

const USAGE = { inputTokens: { total: 3 }, outputTokens: { total: 2 } };

export const finish = (unified = 'stop') => ({ type: 'finish', finishReason: { unified }, usage: USAGE });

export const toolCall = (toolCallId: string, toolName: string, input: object = {}) => ({
  type: 'tool-call',
  toolCallId,
  toolName,
  input: JSON.stringify(input),
});

export const said = (text: string, id = '0') => [
  { type: 'text-start', id },
  ...text.split(/(?<= )/).map((delta) => ({ type: 'text-delta', id, delta })),
  { type: 'text-end', id },
];

export const refusal = (statusCode: number, message = 'Refused', responseHeaders = {}) =>
  new APICallError({ message, statusCode, responseHeaders, url: 'http://model.test', requestBodyValues: {} });

/** A model that gives these replies in order. An error is thrown, as for an HTTP status. */
export function scriptedModel(...replies: (object[] | Error)[]) {
  const model: MockLanguageModelV3 = new MockLanguageModelV3({
    doStream: async () => {
      const reply = replies[model.doStreamCalls.length - 1] ?? replies.at(-1)!;
      if (reply instanceof Error) throw reply;
      return { stream: ReadableStream.from(structuredClone(reply)) as never };
    },
  });
  return model;
}

/** A model whose every answer the test writes, word by word. */
export function puppetModel() {
  const calls: { stream: ReadableStreamDefaultController; prompt: any[] }[] = [];
  const model = new MockLanguageModelV3({
    doStream: async ({ prompt, abortSignal }) => ({
      stream: new ReadableStream({
        start(stream) {
          calls.push({ stream, prompt });
          abortSignal?.addEventListener('abort', () => stream.error(abortSignal.reason));
        },
      }),
    }),
  });

  async function call(index: number) {
    await eventually(() => calls[index]).toBeDefined();
    const { stream, prompt } = calls[index]!;
    let hasText = false;
    const say = (delta: string) => {
      if (!hasText) stream.enqueue({ type: 'text-start', id: '0' });
      hasText = true;
      stream.enqueue({ type: 'text-delta', id: '0', delta });
    };
    return {
      prompt,
      say,
      send: (part: object) => stream.enqueue(part),
      fail: (error = new Error('Overloaded')) => stream.enqueue({ type: 'error', error }),
      /** With a last word, or with tool calls. */
      end(...last: (string | object)[]) {
        for (const word of last) if (typeof word === 'string') say(word);
        if (hasText) stream.enqueue({ type: 'text-end', id: '0' });
        const toolCalls = last.filter((part) => typeof part === 'object');
        for (const part of [...toolCalls, finish(toolCalls.length > 0 ? 'tool-calls' : 'stop')]) stream.enqueue(part);
        stream.close();
      },
    };
  }
  return { model, calls, call };
}

export const textsOf = (messages: UIMessage[]) =>
  messages.map(({ parts }) => parts.map((part) => (part.type === 'text' ? part.text : '')).join(''));

/** Without the fields that are `undefined`. */
export const asJson = <T>(value: T): T => JSON.parse(JSON.stringify(value));
