import type {
  ActionInput,
  ClosureInput,
  FailureInput,
  ResultInput,
  SignalInput,
  SteerInput,
} from '../../core/input.js';
import { TAKEN_NOTE } from '../../core/long-tasks/signal-backlog.js';
import type { Agenda } from './agenda.js';
import type { Clock } from './clock.js';
import type { History } from './history.js';

/** An input that is addressed to one operation. */
export type Reply = ActionInput | ResultInput | FailureInput | ClosureInput;

type SignalName = Pick<SignalInput, 'name' | 'relayed'>;

interface Waiter<Input> {
  owner: { readonly runnable: boolean };
  take(input: Input): void;
}

interface Channel {
  signals: SignalInput[];
  taken: number;
  waiters: Set<Waiter<SignalInput>>;
}

/** Keeps each input until its operation asks for it, and then puts it on the agenda. */
export class Inbox {
  /** A follow-up has asked the task to end. */
  steered = false;

  readonly #onSteer: (() => void)[] = [];
  readonly #agenda: Agenda;
  readonly #clock: Clock;
  readonly #replies = new Map<string, Reply>();
  readonly #waiters = new Map<string, Waiter<Reply>>();
  readonly #takenBefore = new Set<string | undefined>();
  readonly #takers = new Map<string, { readonly seen: boolean }>();
  readonly #channels = new Map<string, Channel>();

  constructor(history: History, agenda: Agenda, clock: Clock) {
    this.#agenda = agenda;
    this.#clock = clock;
    for (const { start } of history.records.values()) {
      if (start.type === 'SIGNAL') this.#takenBefore.add(history.note(start.id, TAKEN_NOTE));
    }
  }

  receive(input: Reply | SignalInput | SteerInput): void {
    if (input.type === 'steer') {
      this.steered = true;
      for (const listener of this.#onSteer.splice(0)) listener();
    } else if (input.type === 'signal') {
      if (this.#takenBefore.has(input.id)) return;
      const channel = this.#channel(input);
      channel.signals.push(input);
      this.#offerSignal(channel);
    } else if (!this.#replies.has(input.operationId)) {
      this.#replies.set(input.operationId, input);
      this.#offerReply(input.operationId);
    }
  }

  whenSteered(listener: () => void): void {
    if (this.steered) listener();
    else this.#onSteer.push(listener);
  }

  replyTo(operationId: string): Reply | undefined {
    return this.#replies.get(operationId);
  }

  awaitReply(owner: { readonly id: string; readonly runnable: boolean }, take: (reply: Reply) => void): void {
    this.#waiters.set(owner.id, { owner, take });
    this.#offerReply(owner.id);
  }

  awaitSignal(name: SignalName, owner: { readonly runnable: boolean }, take: (signal: SignalInput) => void): void {
    const channel = this.#channel(name);
    channel.waiters.add({ owner, take });
    this.#offerSignal(channel);
  }

  /** For a client's signal that an operation has taken, in this claim or an earlier one. */
  noteTaker(signalId: string, operation: { readonly seen: boolean }): void {
    this.#takers.set(signalId, operation);
  }

  /** The ids of those that have not reached the handler, as when one comes just after a timer has won a race. */
  unseenSignals(): string[] {
    return [...this.#takers].flatMap(([id, { seen }]) => (seen ? [] : id));
  }

  #offerReply(operationId: string): void {
    const reply = this.#replies.get(operationId);
    const waiter = this.#waiters.get(operationId);
    if (!reply || !waiter) return;
    this.#waiters.delete(operationId);
    this.#agenda.add(this.#arrival(reply), waiter.owner, () => waiter.take(reply));
  }

  #offerSignal(channel: Channel): void {
    const signal = channel.signals[channel.taken];
    if (!signal || channel.waiters.size === 0) return;
    this.#agenda.add(this.#arrival(signal), { runnable: true }, () => {
      if (channel.signals[channel.taken] !== signal) return;
      for (const waiter of channel.waiters) {
        channel.waiters.delete(waiter);
        if (!waiter.owner.runnable) continue;
        channel.taken++;
        waiter.take(signal);
        return this.#offerSignal(channel);
      }
    });
  }

  /** The sender's clock may be ahead of ours. */
  #arrival(input: { at: number }): number {
    return Math.min(input.at, this.#clock.now());
  }

  #channel({ name, relayed }: SignalName): Channel {
    const key = `${relayed ? 'relayed' : 'client'} ${name}`;
    const channel = this.#channels.get(key) ?? { signals: [], taken: 0, waiters: new Set() };
    this.#channels.set(key, channel);
    return channel;
  }
}
