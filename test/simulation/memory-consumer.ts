import type { Backlog, ConsumerSpec } from '../../libs/store/broker.js';
import type { MemoryStream, Message } from './memory-stream.js';
import type { Timeline, Turn } from './world.js';

/** One client's open requests for messages. */
export interface Pull {
  credit: number;
  /** False once the client is dead, or has been silent for so long that its requests have run out. */
  standing(): boolean;
  send(message: Message, count: number): void;
}

/** The broker's side of a durable pull consumer. As in JetStream, any delivery of a message can answer for it. */
export class MemoryConsumer {
  readonly pulls = new Set<Pull>();
  private readonly pending = new Map<number, { count: number; due: boolean; timer?: Turn }>();
  private deliveredUpTo = 0;
  private deliveries = 0;

  constructor(
    private readonly timeline: Timeline,
    private readonly stream: MemoryStream,
    readonly spec: ConsumerSpec,
  ) {}

  get backlog(): Backlog {
    const messages = this.stream.select(this.spec.filter);
    return {
      waiting: messages.filter(({ sequence }) => sequence > this.deliveredUpTo).length,
      delivered: messages.filter(({ sequence }) => this.pending.has(sequence)).length,
      deliveries: this.deliveries,
      pulls: [...this.pulls].filter((pull) => pull.credit > 0 && pull.standing()).length,
    };
  }

  pump(): void {
    for (const message of this.stream.select(this.spec.filter)) {
      const { sequence } = message;
      const known = this.pending.get(sequence);
      if (sequence <= this.deliveredUpTo && !known?.due) continue;
      const pull = [...this.pulls].find((each) => each.credit > 0 && each.standing());
      if (!pull) return;
      // It goes to the back, so that clients take turns.
      this.pulls.delete(pull);
      this.pulls.add(pull);
      pull.credit -= 1;
      this.deliveries += 1;
      const count = (known?.count ?? 0) + 1;
      this.deliveredUpTo = Math.max(this.deliveredUpTo, sequence);
      this.pending.set(sequence, { ...known, count, due: false });
      this.redeliverIn(sequence, this.spec.ackWaitMs);
      pull.send(message, count);
    }
  }

  ack(sequence: number): void {
    if (!this.pending.delete(sequence)) return;
    if (this.stream.spec.kind === 'queue') this.stream.remove(sequence, this.timeline.now);
  }

  redeliverIn(sequence: number, delayMs: number): void {
    const pending = this.pending.get(sequence);
    if (!pending) return;
    if (pending.timer) pending.timer.cancelled = true;
    pending.due = false;
    pending.timer = this.timeline.at(this.timeline.now + delayMs, undefined, () => {
      if (this.pending.get(sequence) !== pending) return;
      pending.due = true;
      this.pump();
    });
  }
}
