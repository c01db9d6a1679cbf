import type { ProviderMetadata, UIMessage, UIMessageChunk } from 'ai';

export type Part = UIMessage['parts'][number];
export type ToolPart = Extract<Part, { toolCallId: string }>;

/** The chunks of versions 6 and 7. Version 6 skips those that it does not know. */
export type Chunk =
  | UIMessageChunk
  | { type: 'tool-approval-response'; approvalId: string; approved: boolean; reason?: string }
  | { type: 'reasoning-file'; url: string; mediaType: string }
  | { type: 'custom'; kind: string };

/** Any part while it is being built. The AI SDK's types describe only the finished states. */
interface Draft {
  type: string;
  id?: string;
  state?: string;
  text?: string;
  toolCallId?: string;
  rawInput?: unknown;
  approval?: { id: string; approved?: boolean };
  [field: string]: unknown;
}

type CallChunk = Extract<Chunk, { type: 'tool-input-start' | 'tool-input-available' | 'tool-input-error' }>;

export const isToolPart = (part: Part): part is ToolPart => 'toolCallId' in part;

export const toolNameOf = (part: ToolPart): string =>
  part.type === 'dynamic-tool' ? part.toolName : part.type.slice('tool-'.length);

export function hasResult(part: ToolPart): boolean {
  return part.state === 'output-available' ? !part.preliminary : part.state.startsWith('output-');
}

/** Builds a message from chunks as the AI SDK does, for a server or a terminal that has not installed it. */
export class MessageBuilder {
  private readonly drafts: Draft[];
  private readonly blocks = new Map<string, Draft>();
  private metadata: unknown;

  constructor(earlier: readonly Part[] = []) {
    this.drafts = earlier.map((part) => ({ ...part }));
  }

  /** These change as chunks are added. */
  get parts(): readonly Part[] {
    return this.drafts as Part[];
  }

  /** The newest, since some providers number their calls from zero each time. */
  call(toolCallId: unknown): ToolPart | undefined {
    return this.parts.findLast((part): part is ToolPart => isToolPart(part) && part.toolCallId === toolCallId);
  }

  message(id: string): UIMessage {
    const { metadata } = this;
    const parts = this.drafts.map((draft) => defined(draft) as Part);
    return { id, role: 'assistant', ...(metadata !== undefined && { metadata }), parts };
  }

  /** False for a chunk that belongs to a missing part. The AI SDK would throw on it. */
  add(chunk: Chunk): boolean {
    switch (chunk.type) {
      case 'text-start':
      case 'reasoning-start': {
        const { id, providerMetadata } = chunk;
        const kind = chunk.type === 'text-start' ? { type: 'text' } : { type: 'reasoning', id };
        const draft = { ...kind, text: '', providerMetadata, state: 'streaming' };
        this.blocks.set(`${kind.type}/${id}`, draft);
        return this.push(draft);
      }
      case 'text-delta':
      case 'reasoning-delta':
      case 'text-end':
      case 'reasoning-end': {
        const draft = this.blocks.get(`${chunk.type.split('-')[0]}/${chunk.id}`);
        if (!draft) return false;
        const change = 'delta' in chunk ? { text: draft.text + chunk.delta } : { state: 'done' };
        const citations = 'citations' in chunk ? chunk.citations : undefined;
        return update(draft, { ...change, ...defined({ providerMetadata: chunk.providerMetadata, citations }) });
      }
      case 'start-step':
        return this.push({ type: 'step-start' });
      case 'file':
      case 'reasoning-file':
      case 'source-url':
      case 'source-document':
      case 'custom':
        return this.push({ ...chunk });
      case 'message-metadata':
        if (chunk.messageMetadata != null) this.metadata = merge(this.metadata, chunk.messageMetadata);
        return true;
      case 'tool-input-start':
      case 'tool-input-available':
      case 'tool-input-error':
        return this.addCall(chunk);
      case 'tool-approval-response': {
        const draft = this.drafts.find(({ approval }) => approval?.id === chunk.approvalId);
        const approval = { ...draft?.approval, ...defined({ approved: chunk.approved, reason: chunk.reason }) };
        return update(draft, { state: 'approval-responded', approval });
      }
      default:
        if ('toolCallId' in chunk) return this.addToCall(chunk);
        if (!('data' in chunk) || chunk.transient) return true;
        return (
          update(
            this.drafts.find(({ type, id }) => id != null && id === chunk.id && type === chunk.type),
            { data: chunk.data },
          ) || this.push({ ...chunk })
        );
    }
  }

  private addCall(chunk: CallChunk): boolean {
    const { toolCallId, toolName, title, toolMetadata, providerExecuted, providerMetadata } = chunk;
    const step = this.drafts.slice(this.drafts.findLastIndex(({ type }) => type === 'step-start') + 1);
    let draft = step.find((part) => part.toolCallId === toolCallId);
    if (!draft) {
      draft = chunk.dynamic ? { type: 'dynamic-tool', toolName } : { type: `tool-${toolName}` };
      this.push(draft);
    }
    update(draft, { ...NO_RESULT, ...defined({ toolCallId, toolMetadata, providerExecuted }) });
    if (chunk.type === 'tool-input-error') {
      const { input, errorText } = chunk;
      // Version 6 keeps arguments that do not fit in `rawInput`, and version 7 in `input`.
      const rawInput = draft.type === 'dynamic-tool' ? undefined : input;
      return update(draft, { state: 'output-error', input, rawInput, errorText, ...ofResult(providerMetadata) });
    }
    update(draft, defined({ title, callProviderMetadata: providerMetadata }));
    if (chunk.type === 'tool-input-available') return update(draft, { state: 'input-available', input: chunk.input });
    return update(draft, { state: 'input-streaming', input: undefined });
  }

  private addToCall(chunk: Exclude<Extract<Chunk, { toolCallId: string }>, CallChunk>): boolean {
    const draft = this.drafts.findLast(({ toolCallId }) => toolCallId === chunk.toolCallId);
    switch (chunk.type) {
      case 'tool-input-delta':
        if (draft?.state !== 'input-streaming') return false;
        return update(draft, { rawInput: String(draft.rawInput ?? '') + chunk.inputTextDelta });
      case 'tool-approval-request': {
        const { type: _, toolCallId: __, approvalId: id, approvalDescriptor: descriptor, ...rest } = chunk;
        const { reason: requestReason, ...others }: Record<string, unknown> = rest;
        const approval = defined({ id, descriptor, requestReason, ...others });
        return update(draft, { state: 'approval-requested', approval });
      }
      case 'tool-output-denied':
        return update(draft, { state: 'output-denied' });
      default: {
        const { toolMetadata, providerExecuted, providerMetadata } = chunk;
        const result =
          chunk.type === 'tool-output-error'
            ? { state: 'output-error', errorText: chunk.errorText, rawInput: draft?.rawInput }
            : { state: 'output-available', output: chunk.output, preliminary: chunk.preliminary };
        const kept = defined({ toolMetadata, providerExecuted });
        return update(draft, { ...NO_RESULT, ...result, ...kept, ...ofResult(providerMetadata) });
      }
    }
  }

  private push(draft: Draft): true {
    this.drafts.push(draft);
    return true;
  }
}

const NO_RESULT = { output: undefined, errorText: undefined, rawInput: undefined, preliminary: undefined };

const ofResult = (resultProviderMetadata: ProviderMetadata | undefined): object => defined({ resultProviderMetadata });

function update(draft: Draft | undefined, fields: object): boolean {
  if (draft) Object.assign(draft, fields);
  return draft !== undefined;
}

function defined(fields: object): object {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function merge(base: unknown, change: unknown): unknown {
  if (!isRecord(base) || !isRecord(change)) return change;
  const changed = Object.entries(change).map(([key, value]) => [key, merge(base[key], value)]);
  return { ...base, ...Object.fromEntries(changed) };
}

/** Makes a call's part without `tool-input-available`, which would run the page's `onToolCall` a second time. */
export function quietCall(call: Omit<Extract<Chunk, { type: 'tool-input-available' }>, 'type'>): Chunk[] {
  const { input, ...named } = call;
  return [
    { ...named, type: 'tool-input-start' },
    { type: 'tool-input-delta', toolCallId: call.toolCallId, inputTextDelta: JSON.stringify(input ?? {}) },
  ];
}

export function resultChunks(part: ToolPart): Chunk[] {
  const { toolCallId } = part;
  if (part.state === 'output-available') return [{ type: 'tool-output-available', toolCallId, output: part.output }];
  if (part.state === 'output-error') return [{ type: 'tool-output-error', toolCallId, errorText: part.errorText }];
  return part.state === 'output-denied' ? [{ type: 'tool-output-denied', toolCallId }] : [];
}

/** The chunks that build these parts again, for a task that continues a message and is read from its start. */
export function chunksOf(parts: readonly Part[]): Chunk[] {
  return parts.flatMap((part, index): Chunk[] => {
    if (part.type === 'step-start') return [{ type: 'start-step' }];
    if (part.type === 'text' || part.type === 'reasoning') {
      const id = `part-${index}`;
      return [
        { type: `${part.type}-start`, id, providerMetadata: part.providerMetadata },
        { type: `${part.type}-delta`, id, delta: part.text },
        { type: `${part.type}-end`, id },
      ];
    }
    if (!isToolPart(part)) return [{ ...part }];

    const { toolCallId, input, title, providerExecuted, callProviderMetadata: providerMetadata } = part;
    const named = { toolCallId, toolName: toolNameOf(part), dynamic: part.type === 'dynamic-tool' };
    return [...quietCall({ ...named, input, title, providerExecuted, providerMetadata }), ...resultChunks(part)];
  });
}

/** On resuming, the AI SDK goes on from a message with a half-streamed tool call, where it would otherwise replace it. */
export function withoutStreamingInput(parts: Part[]): Part[] {
  return parts.filter((part) => !('state' in part && part.state === 'input-streaming'));
}
