import { AsyncLocalStorage } from 'node:async_hooks';
import type { Attempt } from './attempt.js';
import type { Execution } from './host.js';
import type { Scope } from './scope.js';

/** Where in a handler the running code stands. */
export interface Frame {
  scope: Scope;
  attempt?: Attempt;
}

export const frames = new AsyncLocalStorage<Frame>();

/** In an `uncaughtException` or `unhandledRejection` listener: the execution whose code threw. */
export function currentExecution(): Execution | undefined {
  return frames.getStore()?.scope.run;
}

/** A shared queue or connection can carry one task's frame into another's code; such a frame says nothing. */
export function frameWithin(scope: Scope): Frame | undefined {
  const frame = frames.getStore();
  return frame?.scope.run === scope.run ? frame : undefined;
}
