import { echo, waiting } from '../../test/contracts/child-tasks.js';
import { journalContract } from '../../test/contracts/journal-contract.js';
import { MemoryJournal } from './memory-journal.js';
import { MemoryTask } from './memory-task.js';
import { durableStarter, type Starter } from './starter.js';

function child(taskType: string): Starter | undefined {
  const definition = [echo, waiting].find(({ type }) => type === taskType);
  return definition && durableStarter(definition);
}

journalContract('the memory', async () => {
  const task = new MemoryTask(durableStarter(waiting), { child, skipTime: false });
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
