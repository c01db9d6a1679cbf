import type { Draft, TaskRef } from '../../../libs/core/index.js';
import { Log, Work, type EncodedCommit } from '../../../libs/store/index.js';
import { GroupAck } from '../../../libs/store/flow/group-ack.js';
import { MemoryServer } from '../memory-server.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const { encode } = Log.prototype;
const { enqueue } = Work.prototype;
const { appendAll } = MemoryServer.prototype;

/** For sabotages: changes each commit before it is written. */
export function alterCommits(change: (draft: Draft) => Draft): () => void {
  return replace(Log.prototype, {
    encode(this: Log, task: TaskRef, draft: Draft, writeId?: string) {
      return encode.call(this, task, change(draft), writeId);
    },
  });
}

/** The ledger makes these checks, and counts these outcomes, for every task. */
export const log: Scenario = {
  outcomes: ['task parked', 'task taken over', 'output withdrawn', 'line full with a task waiting'],
  sabotages: {
    fence: {
      breaks: 'invariant 3',
      plant: () =>
        replace(Log.prototype, {
          appendFenced(this: Log, task: TaskRef, { bytes }: EncodedCommit, expected: number) {
            // The first claim keeps its fence, so that what is caught is a writer that lost its claim.
            return this['broker'].append(this['names'].log(task), bytes, expected === 0 ? { expect: 0 } : {});
          },
        }),
    },
    'batch-fence': {
      breaks: 'invariant 3',
      // What the client library's own batches do.
      plant: () =>
        replace(MemoryServer.prototype, {
          appendAll(this: MemoryServer, ...[writes, writer]: Parameters<MemoryServer['appendAll']>) {
            const unfenced = writes.map((write) =>
              write.subject.includes('.log.') && write.options?.expect ? { ...write, options: undefined } : write,
            );
            return appendAll.call(this, unfenced, writer);
          },
        }),
    },
    'purged-queue': {
      breaks: 'progress',
      // Takes the unfinished items along.
      plant: () =>
        replace(GroupAck.prototype, {
          async flush(this: GroupAck) {
            this['timer'] = undefined;
            await this['broker'].purge(this['stream'], this['subject']).catch(() => undefined);
          },
        }),
    },
    reset: {
      breaks: 'invariant 5',
      plant: () =>
        alterCommits((draft) => ({
          ...draft,
          events: draft.events?.filter(({ type }) => type !== 'TASK_OUTPUT_RESET'),
        })),
    },
    'wake-up': {
      breaks: 'progress',
      plant: () =>
        replace(Work.prototype, {
          async enqueue(this: Work, ...request: Parameters<Work['enqueue']>) {
            if (request[1] === 0 || Math.random() > 0.5) await enqueue.apply(this, request);
          },
        }),
    },
  },
};
