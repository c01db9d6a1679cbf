import type { BulkAction } from '../../protocol/bulk-actions.js';
import type { Tone } from '../elements.js';

export const ACTIONS: Record<BulkAction['action'], { verb: string; effect: string }> = {
  retry: { verb: 'Retry', effect: 'Each starts again as a new task, and keeps its finished steps.' },
  cancel: { verb: 'Cancel', effect: 'Their running steps are aborted and their children are cancelled.' },
  resume: { verb: 'Resume', effect: 'Those stopped by code that does not match try the deployed code again.' },
  move: { verb: 'Move', effect: 'They go on with another version, and stop if its code does not match their steps.' },
  delete: { verb: 'Delete', effect: 'They are erased with their children, in any state. This cannot be undone.' },
};

export const BULK_STATUSES: Record<BulkAction['status'], { label: string; tone: Tone }> = {
  DRY_RUN: { label: 'Counted', tone: 'neutral' },
  RUNNING: { label: 'Running', tone: 'active' },
  STOPPING: { label: 'Stopping', tone: 'waiting' },
  STOPPED: { label: 'Stopped', tone: 'neutral' },
  COMPLETED: { label: 'Completed', tone: 'good' },
};
