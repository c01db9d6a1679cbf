import { choice, duration, integer, size } from '../setting-kinds.js';
import type { SettingValues } from '../setting.js';
import { commonSettings } from './common.js';

export const leaseSettings = {
  leaseMs: duration({
    default: '10s',
    min: '100ms',
    max: '1d',
    description: 'How long a silent worker or orchestrator keeps its work. Give every copy the same value.',
  }),
};

export const workerSettings = {
  concurrency: integer({ default: 100, min: 1, description: 'How many tasks this worker runs at once.' }),
  ...leaseSettings,
  parkAfterMs: duration({
    default: '1s',
    description: 'A task that has nothing to do for longer than this leaves the worker until it has.',
  }),
  cancelGraceMs: duration({ default: '10s', description: 'How long clean-up may run after a cancellation.' }),
  maxCrashes: integer({
    default: 10,
    min: 3,
    description: 'A task fails once this many workers in a row have died while holding it, with no step finished.',
  }),
  clientErrors: choice(['message', 'generic'], {
    default: 'message',
    description: "What a failed task's clients are told. With `generic`, they get only a `TaskError`'s message.",
  }),
  maxResultBytes: size({ default: '16MiB', description: 'The largest result of a step or a task.' }),
  maxWriteBytes: size({ default: '256KiB', description: 'The largest data write of a step. Longer text is split.' }),
  maxOperations: integer({ default: 100_000, min: 1, description: 'The most operations in one task.' }),
  maxEvents: integer({ default: 1_000_000, min: 1, description: 'The most events in one task.' }),
  ...commonSettings,
};

export type WorkerSettings = SettingValues<typeof workerSettings>;
