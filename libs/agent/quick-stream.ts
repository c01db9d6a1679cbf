import { streamText, type ModelMessage, type UIMessageChunk } from 'ai';
import type { PipeOptions } from '../client/ai/chat-step.js';
import type { AnyAgentOptions } from './options.js';
import { leftToCheck } from './plain-messages.js';
import { TokenShortcut } from './token-shortcut.js';

interface Prepared {
  model: unknown;
  messages: ModelMessage[];
}

interface Settings {
  messages: ModelMessage[];
  abortSignal: AbortSignal;
  prepareStep: ((given: object) => Promise<unknown>) | undefined;
}

interface Call {
  result: ReturnType<typeof streamText>;
  /** In place of the result's `toUIMessageStream`. */
  chunks: (options: PipeOptions) => AsyncIterable<UIMessageChunk>;
}

/** These are told the whole prompt before any step is prepared, or when each token came. */
const WATCHERS = ['telemetry', 'experimental_telemetry', 'onLanguageModelCallStart', 'onLanguageModelCallEnd'];

/** `streamText`, spared its work for each token and each old message wherever no user's code could tell. */
export function quickStreamText(settings: Settings, ui: AnyAgentOptions['ui']): Call {
  const has = (name: string): boolean => Boolean(Reflect.get(settings, name));
  const call = (given: object): Call['result'] => streamText(given as Parameters<typeof streamText>[0]);
  if (WATCHERS.some(has) || Reflect.get(globalThis, 'AI_SDK_TELEMETRY_INTEGRATIONS')?.length) {
    const result = call(settings);
    return { result, chunks: (options) => result.toUIMessageStream(options) };
  }

  // A structured output regroups the tokens, and `messageMetadata` is shown each of them.
  const needsEachToken = has('output') || ui?.messageMetadata !== undefined;
  const shortcut = needsEachToken ? undefined : new TokenShortcut(settings.abortSignal, ui?.sendReasoning !== false);
  const toCheck = leftToCheck(settings.messages);
  async function prepareStep(given: Prepared): Promise<object> {
    // In place, since the AI SDK hands this same list to `needsApproval` and the tools' other callbacks.
    if (toCheck.length < settings.messages.length) {
      settings.messages.forEach((message, at) => (given.messages[at] = message));
    }
    const prepared: Partial<Prepared> = Object(await settings.prepareStep?.(given));
    // Only now is the model known, and no user's code gets hold of the changed one.
    const model = prepared.model ?? given.model;
    return { ...prepared, model: shortcut?.before(model) ?? model, messages: prepared.messages ?? given.messages };
  }
  const result = call({ ...settings, messages: toCheck, prepareStep });
  const chunks: Call['chunks'] = (options) => {
    const source = result.toUIMessageStream(options);
    return shortcut?.after(source) ?? source;
  };
  return { result, chunks };
}
