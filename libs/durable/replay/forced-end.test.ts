import { expect, it } from 'vitest';
import type { DurableContext } from '../api/durable-context.js';
import { startExecution } from '../operations/execution.js';
import type { ExecutionHost } from './host.js';
import type { JournalEntry } from './journal.js';

/** One claim, whose worker dies before it writes the task's end. */
function claim(log: JournalEntry[], run: (input: unknown, ctx: DurableContext) => Promise<unknown>) {
  let hear: (entries: readonly JournalEntry[]) => void;
  const done = async () => undefined;
  const host: ExecutionHost = {
    journal: {
      history: [...log],
      follow: (listener) => (hear = listener),
      append(checkpoints) {
        log.push(...checkpoints);
        queueMicrotask(() => hear(checkpoints));
      },
      room: () => undefined,
      park: async () => true,
      idFor: (kind, id) => `${kind}-${id}`,
      ...{ openSuspension: done, withdrawSuspension: done, startChild: done, cancelChild: done },
    },
    task: { id: 'task', type: 'job', version: '1', ownerId: 'alice', metadata: {}, attachments: [] },
    input: {},
    limits: { maxEvents: 2, maxOperations: 3, maxResultBytes: 1000, maxWriteBytes: 1000 },
    throttles: { ask: async () => undefined },
    ...{ eventCount: 0, blamedForCrash: false, parkAfterMs: 0, cancelGraceMs: 1000 },
    log: () => undefined,
  };
  return startExecution({ run }, host);
}

it.each<[string, (input: unknown, ctx: DurableContext) => Promise<unknown>]>([
  ['events', async (_, ctx) => ctx.step(({ write }) => Promise.all([write(1), write(2), write(3)]))],
  [
    'operations',
    async (_, ctx) =>
      ctx.step(() => Promise.reject(new Error('Again.')), {
        retryStrategy: () => ({ shouldRetry: true, delay: { milliseconds: 0 } }),
      }),
  ],
])('fails a task that passed the limit of %s, although its worker died before saying so', async (_, run) => {
  const log: JournalEntry[] = [];
  const outcome = await claim(log, run).outcome;
  expect(outcome).toMatchObject({ kind: 'failed', code: 'LIMIT_EXCEEDED' });
  expect(log.at(-1)).toMatchObject({ kind: 'finish', status: 'CANCELLED' });

  expect(await claim(log, run).outcome).toEqual(outcome);
});

it('fails a task for an uncaught exception, although its worker died before saying so', async () => {
  const log: JournalEntry[] = [];
  const run = async (_: unknown, ctx: DurableContext) =>
    ctx.step(() => new Promise(() => setTimeout(() => first.fail(new Error('Stray.')))));
  const first = claim(log, run);
  await first.outcome;

  expect(await claim(log, run).outcome).toMatchObject({ kind: 'failed', code: 'UNCAUGHT_EXCEPTION' });
});
