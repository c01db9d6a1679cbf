import type { UIMessageChunk } from 'ai';
import { isObject } from '../durable/api/argument.js';

/** A part of a provider's stream. Every version of the providers' interface has the same deltas. */
interface Part {
  type: string;
  id?: string;
  delta?: string;
  providerMetadata?: unknown;
}

interface Model {
  doStream(options: unknown): PromiseLike<{ stream: ReadableStream<Part> }>;
}

type Reader = ReadableStreamDefaultReader<Part>;
type Read = ReturnType<Reader['read']>;

/** A delta on its way through the AI SDK. Whoever sees it come out may read on from the provider. */
interface Offer {
  first: Part;
  reader: Reader;
  lapse: NodeJS.Immediate;
  /** With the text that was read meanwhile, and the read that ended it. */
  giveBack(text: string, next?: Read): void;
}

/**
 * `streamText` passes each token through a dozen web streams, which costs ten times as much as storing it does. So of a
 * row of plain deltas only the first takes that way. Once it has come out, nothing is ahead of the others, and they are
 * read straight from the provider. The AI SDK then gets them as one delta, which is dropped when it comes out.
 */
export class TokenShortcut {
  readonly #types: readonly string[];
  /** For each delta inside the AI SDK, oldest first: whether its text has been given out already. */
  readonly #underWay: boolean[] = [];
  #offer: Offer | undefined;

  constructor(
    private readonly signal: AbortSignal,
    sendsReasoning: boolean,
  ) {
    this.#types = sendsReasoning ? ['text-delta', 'reasoning-delta'] : ['text-delta'];
  }

  /** The model to give to the AI SDK. One that is only named takes the long way. */
  before(model: unknown): unknown {
    if (!isModel(model)) return model;
    const doStream: Model['doStream'] = async (options) => {
      const result = await model.doStream(options);
      return { ...result, stream: this.#source(result.stream.getReader()) };
    };
    // Getters must see the model itself, which may be frozen or have private fields.
    return new Proxy({}, { get: (_, key) => (key === 'doStream' ? doStream : Reflect.get(model, key)) });
  }

  /** The chunks as they would have been with no shortcut. */
  async *after(chunks: AsyncIterable<UIMessageChunk>): AsyncGenerator<UIMessageChunk> {
    for await (const chunk of chunks) {
      const isDelta = this.#isDelta(chunk);
      if (isDelta && this.#underWay.shift()) continue;
      const offer = isDelta && this.#underWay.length === 0 ? this.#take() : undefined;
      yield chunk;
      if (!offer) continue;
      const { first, reader } = offer;
      let text = '';
      for (;;) {
        const next = reader.read();
        // The AI SDK is the one to report a stream's error, and an abort.
        const part = await next.then(valueOf, nothing);
        if (!part?.delta || !continues(first, part) || this.signal.aborted) {
          offer.giveBack(text, next);
          break;
        }
        text += part.delta;
        yield { ...chunk, delta: part.delta } as UIMessageChunk;
      }
    }
  }

  #isDelta(part: Part): boolean {
    return this.#types.includes(part.type) && Boolean(part.delta);
  }

  #take(): Offer | undefined {
    const offer = this.#offer;
    this.#offer = undefined;
    clearImmediate(offer?.lapse);
    return offer;
  }

  #source(reader: Reader): ReadableStream<Part> {
    let pending: Read | undefined;
    const pull = async (out: ReadableStreamDefaultController<Part>): Promise<void> => {
      const { done, value: first } = await (pending ?? reader.read());
      pending = undefined;
      if (done) return out.close();
      out.enqueue(first);
      if (!this.#isDelta(first)) return;
      this.#underWay.push(false);
      if (first.providerMetadata) return;
      const [text, next] = await new Promise<[string, Read?]>((resolve) => {
        // So that nothing hangs if the AI SDK holds the delta back until it has seen more.
        const lapse = setImmediate(() => this.#take()?.giveBack(''));
        this.#offer = { first, reader, lapse, giveBack: (...outcome) => resolve(outcome) };
      });
      pending = next;
      if (!text) return;
      this.#underWay.push(true);
      out.enqueue({ ...first, delta: text });
    };
    return new ReadableStream({ pull, cancel: (reason) => reader.cancel(reason) }, { highWaterMark: 0 });
  }
}

const valueOf = ({ value }: Awaited<Read>): Part | undefined => value;
const nothing = (): undefined => undefined;

function continues(first: Part, { type, id, providerMetadata }: Part): boolean {
  return type === first.type && id === first.id && !providerMetadata;
}

function isModel(value: unknown): value is Model {
  return isObject(value) && typeof value.doStream === 'function';
}
