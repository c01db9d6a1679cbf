import { hashOf } from '../core/ids.js';
import type { TaskRef } from '../core/task-record.js';
import type { StreamSpec } from './broker.js';

const SEGMENT_SPAN = 1e10;

/** A stream whose subjects all begin with `prefix`. */
export interface Place extends StreamSpec {
  prefix: string;
}

/** Every stream and subject of one installation. A user's text reaches them only as a hash. */
export class Names {
  readonly registry: Place;
  readonly receipts: Place;
  readonly suspensions: Place;
  readonly catalog: Place;
  readonly work: Place;
  readonly blobs: Place;
  readonly lines: Place;
  readonly held: Place;
  readonly throttles: Place;
  readonly index: Place;
  readonly conversations: Place;
  readonly conversationLines: Place;
  readonly history: Place;
  readonly search: Place;
  readonly bulk: Place;
  readonly schedules: Place;
  readonly webhooks: Place;

  constructor(private readonly namespace: string) {
    const place = (name: string, prefix: string, kind: Place['kind']): Place => ({
      name,
      prefix,
      subjects: [`${prefix}>`],
      kind,
    });
    // Named as NATS names its key-value buckets, so that `nats kv` can read them.
    const bucket = (name: string): Place => place(`KV_${namespace}_${name}`, `$KV.${namespace}_${name}.`, 'bucket');
    const stream = (name: string, kind: Place['kind']): Place =>
      place(`${namespace}_${name}`, `${namespace}.${name}.`, kind);
    this.registry = bucket('registry');
    this.receipts = bucket('receipts');
    this.suspensions = bucket('suspensions');
    this.catalog = bucket('catalog');
    this.work = stream('work', 'queue');
    this.blobs = stream('blobs', 'log');
    this.lines = stream('lines', 'log');
    this.held = stream('held', 'log');
    this.throttles = bucket('throttles');
    this.index = stream('index', 'log');
    this.conversations = bucket('conversations');
    this.conversationLines = stream('conversation-lines', 'log');
    this.history = stream('history', 'log');
    this.search = bucket('search');
    this.bulk = bucket('bulk');
    this.schedules = bucket('schedules');
    this.webhooks = bucket('webhooks');
  }

  /** All but the segments. */
  get places(): Place[] {
    return Object.values(this).filter((field) => typeof field === 'object');
  }

  segmentName(segment: number): string {
    return `${this.namespace}_log_${segment}`;
  }

  /** Each segment has its own range of sequences, so no cursor is valid in two of them. */
  segment(segment: number): Place {
    const prefix = `${this.namespace}.log.${segment}.`;
    return {
      name: this.segmentName(segment),
      prefix,
      subjects: [`${prefix}>`],
      kind: 'log',
      firstSequence: segment * SEGMENT_SPAN,
      republish: { from: `${prefix}*.*`, to: this.live('{{wildcard(1)}}') },
    };
  }

  log({ segment, id, life }: TaskRef): string {
    return `${this.namespace}.log.${segment}.${id}.${life}`;
  }

  /** Without the life, because NATS searches its whole routing cache whenever a wildcard is subscribed to or left. */
  live(taskId: string): string {
    return `${this.namespace}.live.${taskId}`;
  }

  /** A core subject, for the notice of a task's end. */
  ended(taskId: string): string {
    return `${this.namespace}.hint.ended.${taskId}`;
  }

  queue(type: string, version: string): { consumer: string; subject: string } {
    const id = hashOf(type, version);
    return { consumer: `run_${id}`, subject: `${this.work.prefix}run.${id}` };
  }

  /** A core subject, for hints that may be lost. */
  hint(kind: 'input' | 'catalog' | 'held'): string {
    // Listening to `hint.catalog` is the mark of a format 1 service.
    return `${this.namespace}.hint.${kind === 'catalog' ? 'catalog-change' : kind}`;
  }

  /**
   * A core subject that a service listens to for as long as it runs, if `format` is the newest that it reads. An upgrade
   * asks NATS whether anyone does. Format 1 had no such subject, but each of its services listened for one hint.
   */
  readersUpTo(format: number): string {
    return format === 1 ? `${this.namespace}.hint.catalog` : `${this.namespace}.reads-up-to.${format}`;
  }
}
