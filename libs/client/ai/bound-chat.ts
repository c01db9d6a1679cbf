import type { UIMessage } from 'ai';

/** What `useChat` returns, or a `Chat`. */
export interface BoundChat<Message = UIMessage> {
  readonly id: string;
  messages: Message[];
  setMessages?(update: (messages: Message[]) => Message[]): void;
  /** Not called. */
  stop?(): Promise<void>;
  resumeStream(): Promise<void>;
  clearError?(): void;
  addToolApprovalResponse?(response: { id: string; approved: boolean }): unknown;
}

/**
 * The objects that stand for one chat. `useChat` returns a new one at each render and in each component, so they are
 * told apart from those of another `Chat` with the same id by their `resumeStream`.
 */
export class Bindings {
  private readonly all = new Set<{ chat: BoundChat }>();
  private identity: unknown;

  get chat(): BoundChat | undefined {
    return [...this.all].findLast(({ chat }) => chat.resumeStream === this.identity)?.chat;
  }

  add(chat: BoundChat): () => void {
    const binding = { chat };
    this.all.add(binding);
    return () => void this.all.delete(binding);
  }

  /** Turns to another `Chat` once the last has left. True if it did. */
  adopt(): boolean {
    if (this.chat) return false;
    this.identity = [...this.all].at(-1)?.chat.resumeStream;
    return this.identity !== undefined;
  }

  /** From version 7, `useChat` stops its stream when it unmounts. That unbinds the chat too, and is no Stop. */
  watchDeparture(): () => boolean {
    const identity = this.chat?.resumeStream;
    return () => identity !== undefined && this.chat?.resumeStream !== identity;
  }

  /** `change` gets the chat's newest messages, which those of the last render may trail. */
  update(change: (messages: UIMessage[]) => UIMessage[]): void {
    const { chat } = this;
    if (chat?.setMessages) chat.setMessages(change);
    else if (chat) chat.messages = change(chat.messages);
  }
}
