import type { OperationType } from '../../core/checkpoint.js';
import type { AgentSettings } from '../api/agent-support.js';
import type { TaskCancelledError } from '../api/errors.js';
import type { DurableLogger } from '../api/logger.js';
import type { AnySerdes, AnySerdesDeserializer } from '../api/serdes.js';
import type { OperationRecord } from './history.js';
import { LazySignal, type AbortReason } from './lazy-signal.js';
import type { Run } from './run.js';

export interface Member {
  /** The task was cancelled, and the handler goes on to clean up. */
  cancel(error: TaskCancelledError): void;
  /** Nothing will await it any more. */
  abandon(reason: AbortReason): void;
}

export interface ScopeSettings extends AgentSettings {
  serdes?: AnySerdes;
  callbackDeserializer?: AnySerdesDeserializer;
  logger?: DurableLogger;
  logsReplays?: boolean;
}

/** The handler, or one child context: it numbers its operations and ends whatever is pending when it returns. */
export class Scope implements Member {
  /** Empty for the handler. */
  readonly id: string;
  /** What its operations record as their parent. */
  readonly parentId: string | undefined;
  readonly members = new Set<Member>();
  readonly abortion = new LazySignal();
  settings: ScopeSettings;
  reportCount = 0;
  closed = false;

  readonly #parent: Scope | undefined;
  #operationCount = 0;

  constructor(
    readonly run: Run,
    readonly child?: { parent: Scope; id: string; name: string | undefined; virtual: boolean },
  ) {
    this.#parent = child?.parent;
    this.id = child?.id ?? '';
    this.parentId = child?.virtual ? child.parent.parentId : child?.id;
    this.settings = child?.parent.settings ?? {};
    this.#parent?.members.add(this);
  }

  takeId(): string {
    return this.#idAt(++this.#operationCount);
  }

  /** What an earlier run did at the next place. For a virtual context, that is the first operation inside it. */
  get nextRecord(): OperationRecord | undefined {
    const { records } = this.run.history;
    if (records.size === 0) return undefined;
    const nextId = this.#idAt(this.#operationCount + 1);
    return records.get(nextId) ?? records.get(`${nextId}-1`);
  }

  /**
   * Whether this operation has started before. Its due time is then on record, and its duration is not read again: one
   * that counts down to a date would be refused as negative.
   */
  replays(type: OperationType, name: string | undefined): boolean {
    const start = this.run.history.records.get(this.#idAt(this.#operationCount + 1))?.start;
    return start?.type === type && start.name === name;
  }

  cancel(error: TaskCancelledError): void {
    for (const member of [...this.members]) member.cancel(error);
    this.abortion.abort(error);
  }

  abandon(reason: AbortReason): void {
    this.close(reason);
    this.abortion.abort(reason);
  }

  close(reason: AbortReason): void {
    this.closed = true;
    this.#parent?.members.delete(this);
    for (const member of this.members) member.abandon(reason);
  }

  /** Called when the scope's function has ended. Pauses the task, and returns false, if an earlier run went further. */
  matchesHistory(found: () => string): boolean {
    const record = this.nextRecord;
    if (!record || !this.run.sequencer.expects(record)) return true;
    this.run.pauseFor(record.start, found());
    return false;
  }

  #idAt(ordinal: number): string {
    return this.id ? `${this.id}-${ordinal}` : this.run.idPrefix + ordinal;
  }
}
