import { AsyncLocalStorage } from 'node:async_hooks';
import type { Execution } from './host.js';
import type { Operation } from './operation.js';
import type { Scope } from './scope.js';

/** Where in a handler the running code stands. */
export interface Frame {
  scope: Scope;
  /** Set inside a step's function. */
  attempt?: { readonly operation: Operation; readonly attempt: number; readonly ended: boolean };
}

export const frames = new AsyncLocalStorage<Frame>();

/** In an `uncaughtException` or `unhandledRejection` listener: the execution whose code threw. */
export function currentExecution(): Execution | undefined {
  return frames.getStore()?.scope.run.execution;
}

/** Ignores the frame of another task, which a shared queue or connection can carry into this task's code. */
export function frameWithin(scope: Scope): Frame | undefined {
  const frame = frames.getStore();
  return frame?.scope.run === scope.run ? frame : undefined;
}
