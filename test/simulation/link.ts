import { BrokerUnavailableError } from '../../libs/store/broker.js';
import type { Actor, Timeline } from './world.js';

export type Mishap =
  | 'lost request'
  | 'lost answer'
  | 'late write'
  | 'slow call'
  | 'refused batch'
  | 'stale read'
  | 'lost broadcast'
  | 'lost ack'
  | 'lost delivery'
  | 'duplicate delivery'
  | 'late delivery';

/** Decides what goes wrong. */
export interface Weather {
  /** The fewest writes that go as one batch. Unset where the broker gains nothing by batches. */
  readonly smallestBatch?: number;
  strikes(mishap: Mishap): boolean;
  /** How long a mishap lasts. */
  spanMs(mostMs: number): number;
  latencyMs(): number;
  /** May kill or freeze the writer, just before a write leaves it and just after. */
  atWrite(actor: Actor): void;
}

export const FAIR: Weather = { strikes: () => false, spanMs: () => 0, latencyMs: () => 0, atWrite: () => undefined };

const TIMEOUT_MS = 5000;
const LATE_MS = 3000;

/** One actor's connection to the broker. Each direction keeps its order, but a slow call is overtaken. */
export class Link {
  private upAt = 0;
  private downAt = 0;

  constructor(
    readonly timeline: Timeline,
    readonly actor: Actor,
    readonly weather: Weather,
  ) {}

  up(action: () => void): void {
    const { timeline, actor } = this;
    if (!actor.alive) return;
    this.upAt = Math.max(this.upAt, Math.max(timeline.now, actor.frozenUntil) + this.weather.latencyMs());
    timeline.at(this.upAt, undefined, action);
  }

  down(action: () => void): void {
    this.downAt = Math.max(this.downAt, this.timeline.now + this.weather.latencyMs());
    this.timeline.at(this.downAt, this.actor, action);
  }

  later(mostMs: number, action: () => void): void {
    this.timeline.at(this.timeline.now + this.weather.spanMs(mostMs), undefined, action);
  }

  read<Answer>(serve: () => Answer): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const answer = () => {
        const reply = (action: () => void) =>
          this.weather.strikes('lost answer') ? this.timeOut(reject) : this.down(action);
        try {
          const result = serve();
          reply(() => resolve(result));
        } catch (error) {
          if (!(error instanceof BrokerUnavailableError)) throw error;
          reply(() => reject(error));
        }
      };
      this.up(() => {
        if (this.weather.strikes('lost request')) this.timeOut(reject);
        else if (this.weather.strikes('slow call')) this.later(LATE_MS, answer);
        else answer();
      });
    });
  }

  /** A late write lands after its writer was told that it failed. */
  write<Answer>(serve: () => Answer): Promise<Answer> {
    this.weather.atWrite(this.actor);
    const answer = this.read(() => {
      if (!this.weather.strikes('late write')) return serve();
      this.later(LATE_MS, () => {
        try {
          serve();
        } catch (error) {
          if (!(error instanceof BrokerUnavailableError)) throw error;
        }
      });
      throw new BrokerUnavailableError('The connection to NATS was lost.');
    });
    this.weather.atWrite(this.actor);
    return answer;
  }

  private timeOut(reject: (error: Error) => void): void {
    this.later(TIMEOUT_MS, () => this.down(() => reject(new BrokerUnavailableError('NATS did not answer.'))));
  }
}
