import { defineTask } from 'taskreel';
import { CHILD_TYPES, journalContract } from '../../test/contracts/journal-contract.js';
import { MemoryJournal } from './memory-journal.js';
import { MemoryTask } from './memory-task.js';
import { durableStarter, type Starter } from './starter.js';

const children = [
  defineTask({ type: CHILD_TYPES.echo, run: async (input) => input }),
  defineTask({ type: CHILD_TYPES.waiting, run: (_, ctx) => ctx.waitForSignal('never') }),
];

function child(taskType: string): Starter | undefined {
  const definition = children.find(({ type }) => type === taskType);
  return definition && durableStarter(definition);
}

journalContract('the memory', async () => {
  const task = new MemoryTask(child(CHILD_TYPES.waiting)!, { child, skipTime: false });
  let journal: MemoryJournal | undefined;
  return {
    async claim() {
      journal?.cutOff();
      return (journal = new MemoryJournal(task));
    },
    signal: async (id, name, payload) => task.log.appendInput({ type: 'signal', id, name, payload }),
    succeedCallback: async (id, value) => task.suspensions.succeed(id, value),
    answer: async (id, actionType) => task.suspensions.answer(id, { actionType }),
    commits: async () => [...task.log.commits],
  };
});
