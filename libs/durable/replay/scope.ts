import type { AgentSettings } from '../api/agent-support.js';
import type { TaskCancelledError } from '../api/errors.js';
import type { DurableLogger } from '../api/logger.js';
import type { AnySerdes, AnySerdesDeserializer } from '../api/serdes.js';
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
    const { history, sequencer } = this.run;
    const nextId = this.#idAt(this.#operationCount + 1);
    const record = history.records.get(nextId) ?? history.records.get(`${nextId}-1`);
    if (!record || !sequencer.expects(record)) return true;
    this.run.pauseFor(record.start, found());
    return false;
  }

  #idAt(ordinal: number): string {
    return this.id ? `${this.id}-${ordinal}` : String(ordinal);
  }
}
