import type { Consumer, Delivery } from '../../libs/store/broker.js';
import type { Link } from './link.js';
import type { MemoryConsumer, Pull } from './memory-consumer.js';
import type { Message } from './memory-stream.js';

const LATE_MS = 6000;

/** A client's side of a durable consumer, which pulls by credit as the real one does. */
export class MemoryPull implements Consumer {
  healthy = true;
  private wanted = 0;
  private asked = 0;
  private pull: Pull | undefined;

  constructor(
    private readonly link: Link,
    private readonly consumer: MemoryConsumer,
    private readonly listener: (delivery: Delivery) => void,
  ) {}

  want(count: number): void {
    this.wanted = count;
    if (!this.healthy || this.asked > this.wanted / 2 || this.wanted === 0) return;
    const batch = this.wanted - this.asked;
    const pull = (this.pull ??= this.open());
    this.asked += batch;
    this.link.up(() => {
      pull.credit += batch;
      this.consumer.pulls.add(pull);
      this.consumer.pump();
    });
  }

  withdraw(): Promise<void> {
    const { pull, link } = this;
    this.pull = undefined;
    this.wanted = this.asked = 0;
    return new Promise((resolve) =>
      link.up(() => {
        if (pull) this.consumer.pulls.delete(pull);
        link.down(resolve);
      }),
    );
  }

  stop(): Promise<void> {
    this.healthy = false;
    return this.withdraw();
  }

  private open(): Pull {
    const { link, consumer } = this;
    const { actor, timeline, weather } = link;
    let pumpsAt = 0;
    const pull: Pull = {
      credit: 0,
      standing() {
        if (!actor.alive) return !consumer.pulls.delete(pull);
        if (timeline.now >= actor.frozenUntil || timeline.now < actor.frozenAt + consumer.spec.ackWaitMs / 2)
          return true;
        if (pumpsAt !== actor.frozenUntil) timeline.at((pumpsAt = actor.frozenUntil), undefined, () => consumer.pump());
        return false;
      },
      send: (message, count) => {
        const hand = () => this.healthy && this.listener(this.delivery(message, count));
        const late = weather.strikes('late delivery');
        const arrives = !late && !weather.strikes('lost delivery');
        if (late) link.later(LATE_MS, () => link.down(hand));
        if (weather.strikes('duplicate delivery')) consumer.redeliverIn(message.sequence, weather.spanMs(1000));
        link.down(() => {
          if (pull === this.pull) this.asked -= 1;
          if (arrives) this.listener(this.delivery(message, count));
          this.want(this.wanted);
        });
      },
    };
    return pull;
  }

  private delivery({ subject, sequence, at, data }: Message, count: number): Delivery {
    const { link, consumer } = this;
    const tell = (action: () => void) => {
      link.weather.atWrite(link.actor);
      if (!link.weather.strikes('lost ack')) link.up(action);
    };
    return {
      ...{ subject, sequence, at, data, count },
      ack: () => tell(() => consumer.ack(sequence)),
      retry: (delayMs) => tell(() => consumer.redeliverIn(sequence, delayMs)),
      renew: () => tell(() => consumer.redeliverIn(sequence, consumer.spec.ackWaitMs)),
    };
  }
}
