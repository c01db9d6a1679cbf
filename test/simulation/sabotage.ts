import type { Draft } from '../../libs/core/commit.js';
import type { TaskRecord, TaskRef } from '../../libs/core/task-record.js';
import { Blobs } from '../../libs/store/blobs.js';
import { Log, type EncodedCommit } from '../../libs/store/log.js';
import { Work } from '../../libs/store/work.js';

const { encode } = Log.prototype;
const { enqueue } = Work.prototype;

/** Ways to break the production code for the rest of the process, to show that the checks can fail. */
export const sabotages: Record<string, () => void> = {
  fence() {
    Log.prototype.appendFenced = function (this: Log, task: TaskRef, { bytes }: EncodedCommit, expected: number) {
      // The first claim keeps its fence, so that what is caught is a writer that lost its claim.
      return this['broker'].append(this['names'].log(task), bytes, expected === 0 ? { expect: 0 } : {});
    };
  },
  reset() {
    Log.prototype.encode = function (this: Log, task: TaskRef, draft: Draft, writeId?: string) {
      const events = draft.events?.filter(({ type }) => type !== 'TASK_OUTPUT_RESET');
      return encode.call(this, task, { ...draft, events }, writeId);
    };
  },
  'wake-up'() {
    Work.prototype.enqueue = async function (this: Work, task: TaskRecord, after: number, messageId?: string) {
      if (after === 0 || Math.random() > 0.1) await enqueue.call(this, task, after, messageId);
    };
  },
  purge() {
    Blobs.prototype.purge = async () => undefined;
  },
};
