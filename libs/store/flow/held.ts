import type { ThrottleDemand } from '../../core/flow/throttle.js';
import { decodeRecord, encodeRecord } from '../../core/format.js';
import { hashOf } from '../../core/ids.js';
import type { TaskRef } from '../../core/task-record.js';
import { EVERY_SUBJECT, type Broker, type Stored } from '../broker.js';
import type { Names, Place } from '../names.js';
import { PAGE_MESSAGES, readThrough } from '../subject-reader.js';

/** A work item that is kept out of its queue until its owner's turn. */
export interface HeldItem {
  kind: 'item';
  task: TaskRef;
  after: number;
  type: string;
  version: string;
}

/** A step that waits for room in a throttle. */
export interface HeldStep {
  kind: 'step';
  task: TaskRef;
  operationId: string;
  ticket: string;
  demand: ThrottleDemand;
}

type HeldValue = HeldItem | HeldStep;

export interface HeldEntry {
  /** What the entry waits for. */
  line: string;
  /** A hash. */
  owner: string;
  rank: number;
  /** The subject that the entries of one line, owner and rank share. */
  lane: string;
  sequence: number;
  at: number;
  value: HeldValue;
}

/** Everything that waits for its owner's turn. An entry is removed only after it has been passed on. */
export class Held {
  readonly place: Place;

  constructor(
    private readonly broker: Broker,
    private readonly names: Names,
  ) {
    this.place = names.held;
  }

  async add(line: string, ownerId: string, rank: number, value: HeldValue, messageId: string): Promise<void> {
    const lane = `${this.place.prefix}${line}.${hashOf(ownerId)}.${rank}`;
    await this.broker.append(lane, encodeRecord(value), { messageId });
  }

  /** Spares the orchestrator that keeps the turns a wait for its next look. */
  announce(): void {
    this.broker.broadcast(this.names.hint('held'), '');
  }

  count(line: string, ownerId?: string): Promise<number> {
    const owner = ownerId === undefined ? '*' : hashOf(ownerId);
    return this.broker.count(this.place.name, `${this.place.prefix}${line}.${owner}.*`);
  }

  async isEmpty(): Promise<boolean> {
    return (await this.broker.next(this.place.name, EVERY_SUBJECT, 0)) === undefined;
  }

  /** One page of all lines. A lagging replica ends it early, but leaves no gap. */
  async after(sequence: number): Promise<HeldEntry[]> {
    const page = await this.broker.read(this.place.name, EVERY_SUBJECT, sequence + 1, PAGE_MESSAGES);
    return page.map((stored) => this.decode(stored));
  }

  /** One page of a lane. It is empty only if nothing is left in that range. */
  async within(lane: string, first: number, last: number, max: number): Promise<HeldEntry[]> {
    for await (const page of readThrough(this.broker, this.place.name, lane, first, last, max)) {
      return page.filter(({ sequence }) => sequence <= last).map((stored) => this.decode(stored));
    }
    return [];
  }

  clearLane(lane: string, upTo: number): Promise<void> {
    return this.broker.purge(this.place.name, lane, upTo + 1);
  }

  clearLine(line: string, upTo: number): Promise<void> {
    return this.clearLane(`${this.place.prefix}${line}.*.*`, upTo);
  }

  private decode({ subject, sequence, at, data }: Stored): HeldEntry {
    const [line = '', owner = '', rank] = subject.slice(this.place.prefix.length).split('.');
    const value = decodeRecord<HeldValue>(data.toString());
    return { line, owner, rank: Number(rank), lane: subject, sequence, at, value };
  }
}
