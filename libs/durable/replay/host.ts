import type { StoredError } from '../../core/checkpoint.js';
import type { ThrottleDemand } from '../../core/flow/throttle.js';
import type { Continued } from '../../core/long-tasks/generation.js';
import type { AgentHost } from '../api/agent-support.js';
import type { TaskInfo } from '../api/durable-context.js';
import type { FailedOutcome } from '../serdes/stored-error.js';
import type { Clock } from './clock.js';
import type { Journal } from './journal.js';

export interface ExecutionLimits {
  maxResultBytes: number;
  maxWriteBytes: number;
  maxOperations: number;
  maxEvents: number;
}

export interface AttemptInfo {
  operationId: string;
  name: string | undefined;
  attempt: number;
}

/** Lets one attempt begin, now. No method rejects. */
export interface ThrottlePermit {
  /** Called just before the work. If the permit's time has gone by meanwhile, the work must wait for the promise. */
  begin?(): Promise<void> | undefined;
  /** Replaces the attempt's weight. */
  correct(actual: number): Promise<void>;
  /** Holds back every step on the throttle. */
  close(forMs: number): Promise<void>;
}

export interface ThrottleHost {
  /**
   * Gives a permit, within a moment, or else a place in the throttle's line. An input at `callAddress` then says when to
   * ask again, with that ticket. Resolves undefined if the claim is lost.
   */
  ask(
    demand: ThrottleDemand,
    operationId: string,
    ticket?: string,
  ): Promise<ThrottlePermit | { ticket: string } | undefined>;
}

/** What a worker, or the local runner, gives the runtime for one claim. */
export interface ExecutionHost {
  journal: Journal;
  throttles: ThrottleHost;
  task: TaskInfo;
  /** As the client sent it. The runtime parses it with the task's schema. */
  input: unknown;
  limits: ExecutionLimits;
  /** The system's unless given. */
  clock?: Clock;
  /** Events that this generation has in the log, which count toward `limits.maxEvents`. */
  eventCount: number;
  /**
   * True if the last claim died while this task was the only suspect on its worker. Only then may a cut-off attempt of
   * an at-least-once step be put to its retry strategy; otherwise it counts, and the step runs again at once.
   */
  blamedForCrash: boolean;
  /** A task parks when every branch waits and nothing is due within this time. */
  parkAfterMs: number;
  /** How long clean-up may run after a cancellation. */
  cancelGraceMs: number;
  /** Where `ctx.logger` writes unless the handler sets its own. */
  log(level: 'debug' | 'info' | 'warn' | 'error', fields: Record<string, unknown>, message: string): void;
  /** What has been warned of. Claims that share the set give each warning once. */
  warned: Set<string>;
  /** Warn of results that JSON changes. It walks each result, so it is for development and tests. */
  checksResults?: boolean;
  /** With `generic`, clients may be told only what a `TaskError` says. */
  clientErrors?: 'message' | 'generic';
  onAttemptFailed?(attempt: AttemptInfo, error: StoredError, retries: boolean): void;
  /** A function, so that a task which is no agent pays nothing for it. */
  agent?(): AgentHost;
  /** Wraps each step attempt that really runs, for traces and metrics. */
  aroundAttempt?<T>(attempt: AttemptInfo, run: () => Promise<T>): Promise<T>;
}

/** The host writes the terminal event, in one commit with whatever is still queued. */
export type Outcome =
  | { kind: 'completed'; resultJson: string }
  | FailedOutcome
  | { kind: 'cancelled'; reason?: string }
  /** The host writes the commit that begins the next generation, unless the log holds a cancellation. */
  | Continued
  /** `Journal.park` resolved true. */
  | { kind: 'parked' }
  /** After `stop` or `drain`. The task is unfinished. */
  | { kind: 'stopped' };

export interface Execution {
  /** Never rejects. Once it settles, running steps are aborted and nothing more is appended. */
  readonly outcome: Promise<Outcome>;
  /** Aborts running steps and records nothing of them. */
  stop(reason: string): void;
  /** Starts no more attempts, and stops once the running ones have their checkpoints. */
  drain(): void;
  /** Fails the task for an exception that escaped the handler's promise. */
  fail(error: unknown): void;
}
