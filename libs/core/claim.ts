import type { Phase } from './task-state.js';
import type { TaskRef } from './task-record.js';

/** A request to run a task. */
export interface WorkItem {
  task: TaskRef;
  /** The park that this item ends; 0 for the task's start. */
  after: number;
  /** When it began to wait for its owner's turn, if it had to. */
  heldAt?: number;
}

/**
 * An item is good for one start or one park, and for taking over from its own earlier delivery. Once this is false for
 * an item it is false for ever, so acknowledging that item can never remove the lease from under a standing claim.
 */
export function mayClaim(phase: Phase, item: WorkItem, itemSequence: number): boolean {
  switch (phase.phase) {
    case 'new':
    case 'parked':
      return phase.sequence === item.after;
    case 'claimed':
      return phase.item === itemSequence;
    case 'ended':
      return false;
  }
}
