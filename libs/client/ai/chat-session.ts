import type { UIMessageChunk } from 'ai';
import { Bindings, type BoundChat } from './bound-chat.js';
import { ChatDisplay } from './chat-display.js';
import { ChatTurn, type TurnClient, type TurnStart } from './chat-turn.js';
import { continuedMessage, type Conversation, type SendRequest } from './conversation.js';
import { isUnfinished, tasksOf } from './message.js';
import { isRefusal, TaskreelError } from '../transports/errors.js';
import type { Connection } from '../transports/observation.js';
import { abortError, Scope } from '../transports/scope.js';

interface SessionOptions {
  client: TurnClient;
  pollMs: number;
  onConnection(connection: Connection): void;
  /** The session has no chat and no work left. */
  onIdle(): void;
}

type Timer = ReturnType<typeof setTimeout>;

const FIND_AGAIN_MS = 1000;
/** How often a chat with an open question is looked at for its answer. A `Chat` has no public way to say that it changed. */
const LOOK_MS = 100;

/** All that a transport does for one chat: its requests, its Stop, and noticing what happened elsewhere. */
export class ChatSession {
  readonly bindings = new Bindings();
  private readonly display = new ChatDisplay(this.bindings, () => this.updateSoon());
  /** Sends go one after another, so that the server gets them in order. */
  private sending: Promise<unknown> = Promise.resolve();
  /** Changes with the chat's messages. What the server said before a change may be older than they are. */
  private revision = 0;
  private requests = 0;
  private resumes = 0;
  private stops = 0;
  private mustRefresh = false;
  private wasBound = false;
  /** Thrown from the next resume, which is the only way to set a chat's error. */
  private error: unknown;
  /** Where the stream of a chat that is not bound ended, to go on from there. */
  private paused: Pick<ChatTurn, 'start' | 'shownCount'> | undefined;
  private timers: { update?: Timer; look?: Timer; poll?: Timer } = {};

  constructor(
    readonly conversation: Conversation,
    private readonly options: SessionOptions,
  ) {}

  bind(chat: BoundChat): () => void {
    const unbind = this.bindings.add(chat);
    this.updateSoon();
    return () => {
      unbind();
      this.updateSoon();
    };
  }

  async send(request: SendRequest): Promise<ReadableStream<UIMessageChunk>> {
    this.adopt();
    const continued = this.conversation.isAgent ? continuedMessage(request) : undefined;
    // `sendAutomaticallyWhen` also fires after a turn that ended on a tool's result. There is nothing to go on with.
    if (continued && !tasksOf(continued).some(isUnfinished)) throw abortError();
    const known = this.display.turns.find(({ start }) => start.messageId === continued?.id);
    this.revision++;
    return this.request(request.abortSignal, async (scope) => {
      try {
        const turn = known ?? (await scope.race(this.start(request)));
        if (turn.isStopped) throw abortError();
        if (this.paused?.start.taskId === turn.start.taskId) turn.shownCount ??= this.paused.shownCount;
        this.paused = undefined;
        return this.display.open(turn, continued ?? 'new');
      } catch (error) {
        // This request took Stop away from the running answers. Their streams end first, or that would clear the error.
        if (this.bindings.chat && this.display.isStreaming) {
          this.display.interrupt();
          await new Promise((resolve) => setTimeout(resolve));
          this.display.rest();
        }
        throw error;
      }
    });
  }

  async resume(signal: AbortSignal | undefined): Promise<ReadableStream<UIMessageChunk> | null> {
    this.resumes++;
    // `useChat` resumes in an effect that runs just before the one that binds.
    await Promise.resolve();
    if (signal?.aborted) throw abortError();
    this.adopt();
    const { error, display } = this;
    this.error = undefined;
    if (error) throw error;
    return this.request(signal, async (scope) => {
      const wasStreaming = display.isStreaming;
      if (this.mustRefresh || display.turns.length === 0) await this.refreshInTheEnd(scope);
      // A task's answers run side by side, and a chat that is not bound can follow only one of them.
      const turns = this.bindings.chat || this.conversation.isAgent ? display.turns : display.turns.slice(-1);
      const turn = turns.find(({ wantsStream }) => wantsStream) ?? turns.find(({ isStopped }) => !isStopped);
      // A message that was sent meanwhile keeps its stream.
      if (turn && (wasStreaming || !display.isStreaming)) return display.open(turn, 'replay');
      display.markIdle();
      return null;
    });
  }

  /** Cancels every unfinished answer, the newest first, so that none starts because the one before it ended. */
  async stop(): Promise<void> {
    this.stops++;
    this.display.interrupt();
    const turns = this.display.turns.filter(({ isStopped, hasEnded }) => !isStopped && !hasEnded).reverse();
    for (const turn of turns) {
      turn.isStopped = true;
      if (turn.hasCaughtUp) this.display.draw(turn);
    }
    for (const turn of turns) await turn.cancel();
  }

  private async request<T>(signal: AbortSignal | undefined, work: (scope: Scope) => Promise<T>): Promise<T> {
    const hasLeft = this.bindings.watchDeparture();
    const onAbort = (): void => {
      const { resumes } = this;
      // The AI SDK also aborts a resumed stream in order to resume again, at once. That is no Stop.
      void Promise.resolve().then(() => {
        if (resumes !== this.resumes) return;
        if (hasLeft()) this.display.interrupt();
        else void this.stop();
      });
    };
    signal?.addEventListener('abort', onAbort, { once: true });
    const scope = new Scope(signal);
    // A request sets the chat's status itself.
    this.display.looksIdle = false;
    this.requests++;
    try {
      return await work(scope);
    } finally {
      scope.close();
      this.requests--;
      this.updateSoon();
    }
  }

  private start(request: SendRequest): Promise<ChatTurn> {
    const { stops, conversation, display } = this;
    const started = this.sending.then(async () => {
      // An edit leaves later turns out of the conversation. Unseen, one could wait for an approval for ever.
      const isLeftOut = ({ start }: ChatTurn): boolean =>
        !request.messages.some(
          ({ id }) => id === start.messageId || (id === start.after && id !== request.messages.at(-1)?.id),
        );
      const replaced = conversation.isAgent ? display.turns.filter(isLeftOut).reverse() : [];
      display.drop(replaced);
      for (const turn of replaced) await turn.cancel();

      const turn = this.follow(await conversation.send(request));
      if (stops !== this.stops) void turn.cancel();
      return turn;
    });
    this.sending = started.catch(() => undefined);
    return started;
  }

  private follow(start: TurnStart): ChatTurn {
    const { display } = this;
    const known = display.turns.find((turn) => turn.start.taskId === start.taskId);
    if (known) return known;
    const turn: ChatTurn = new ChatTurn(start, this.options.client, {
      change: () => this.updateSoon(),
      // One turn's end does not close the connection of the next.
      connection: (own) => {
        const open = display.turns.find(({ connection }) => connection.state !== 'closed');
        this.options.onConnection(own.state === 'closed' ? (open?.connection ?? own) : own);
      },
      refusal: (error) => {
        turn.shownCount = undefined;
        this.report(error);
      },
    });
    display.turns.push(turn);
    this.updateSoon();
    return turn;
  }

  private report(error: unknown): void {
    if (this.display.isStreaming) this.display.interrupt(undefined, error);
    else this.error = error;
    this.display.rest();
    this.updateSoon();
  }

  /** A page may come back before its network does. */
  private async refreshInTheEnd(scope: Scope): Promise<void> {
    let hasFailed = false;
    try {
      for (;;) {
        try {
          return await scope.race(this.refresh(scope.signal));
        } catch (error) {
          if (!(error instanceof TaskreelError) || isRefusal(error)) throw error;
          hasFailed = true;
          this.options.onConnection({ state: 'reconnecting', error });
          await scope.sleep(error.retryAfterMs ?? FIND_AGAIN_MS);
        }
      }
    } finally {
      if (hasFailed && this.display.turns.length === 0) this.options.onConnection({ state: 'closed' });
    }
  }

  private async refresh(signal?: AbortSignal): Promise<void> {
    const { display, bindings, conversation } = this;
    const { revision } = this;
    await this.sending;
    const found = await conversation.find(bindings.chat?.messages ?? [], signal);
    if (revision !== this.revision) return this.refresh(signal);
    this.revision++;
    this.mustRefresh = false;

    const isFollowed = (id: string): boolean => display.turns.some(({ start }) => start.messageId === id);
    const running = new Set(found.turns.map(({ taskId }) => taskId));
    let hasNewAnswer = false;
    bindings.update((messages) => {
      const merged = found.merge(messages, (id) => isFollowed(id) || (running.has(id) && display.finished.has(id)));
      hasNewAnswer = merged.at(-1)?.id !== messages.at(-1)?.id;
      // Another page's edit, or the deletion of the conversation, takes a turn away.
      const isGone = ({ start }: ChatTurn): boolean => !merged.some(({ id }) => id === start.messageId);
      if (conversation.isAgent) display.drop(display.turns.filter(isGone));
      return merged;
    });
    if (hasNewAnswer) bindings.chat?.clearError?.();
    for (const start of found.turns) if (!display.finished.has(start.taskId)) this.follow(start);
    const place = ({ start }: ChatTurn): number => found.turns.findIndex(({ taskId }) => taskId === start.taskId);
    if (conversation.isAgent) display.turns.sort((one, other) => place(one) - place(other));
  }

  private adopt(): void {
    if (!this.bindings.adopt()) return;
    // The turns so far were shown in a chat that has gone.
    for (const turn of this.display.turns) [turn.shownCount, turn.restingCount] = [undefined, -1];
    for (const turn of this.display.turns) turn.asked.clear();
    if (this.wasBound) this.display.interrupt();
    this.wasBound = true;
    this.display.finished.clear();
    this.mustRefresh = this.conversation.isAgent;
    clearTimeout(this.timers.poll);
    this.pollIn(0);
  }

  private pollIn(ms: number): void {
    const timer = (this.timers.poll = inBackground(ms, async () => {
      const { chat } = this.bindings;
      if (!chat) return;
      const isFirst = this.mustRefresh;
      const isHidden = typeof document !== 'undefined' && document.visibilityState === 'hidden';
      try {
        if (isFirst || (!isHidden && (await this.conversation.hasNews(chat.messages)))) await this.refresh();
      } catch (error) {
        // Any other failure passes, or shows when the user next sends something.
        if (isFirst && !(error instanceof TaskreelError && !isRefusal(error))) {
          this.mustRefresh = false;
          this.report(error);
        }
      }
      if (this.timers.poll === timer) this.pollIn(this.options.pollMs);
    }));
  }

  /** Events that arrive together are shown together, and the AI SDK has read what was sent before. */
  private updateSoon(): void {
    this.timers.update ??= setTimeout(() => {
      this.timers.update = undefined;
      this.update();
    });
  }

  private update(): void {
    const { display } = this;
    this.adopt();
    if (display.update()) return;
    const { chat } = this.bindings;
    clearTimeout(this.timers.look);
    if (chat && display.turns.some(({ answer }) => answer.toolQuestions.size > 0)) {
      this.timers.look = inBackground(LOOK_MS, () => this.updateSoon());
    }
    if (this.requests > 0 || display.isStreaming) return;
    if (chat) {
      if (this.error || display.turns.some(({ wantsStream }) => wantsStream)) void chat.resumeStream();
      return;
    }
    const waiting = display.turns.find(({ answer }) => answer.waitsForPage());
    if (waiting && !this.wasBound) this.paused = { start: waiting.start, shownCount: waiting.shownCount };
    display.drop(display.turns);
    if (!this.paused) this.options.onIdle();
  }
}

/** A timer that does not keep a Node process alive. */
function inBackground(ms: number, work: () => unknown): Timer {
  const timer = setTimeout(work, ms);
  if (typeof timer === 'object') timer.unref();
  return timer;
}
