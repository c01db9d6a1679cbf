import type { ChatMessage } from '../../protocol/conversations.js';
import { assistantMessageOf } from '../client/ai/message.js';
import { checkNextTurn, currentTurns, promptBefore, type HistoryEntry } from '../core/conversation/history.js';
import { partOf, type PromptMessage } from '../core/conversation/transcript.js';
import { turnInput, turnOf, userMessageOf, type FollowUp } from '../core/conversation/turn.js';
import { RefusalError } from '../core/errors.js';
import type { MemoryTask } from './memory-task.js';

interface MemoryTurn extends HistoryEntry {
  task: MemoryTask;
  user: ChatMessage;
  followUp: FollowUp;
  ended: Promise<unknown>;
}

function partOfTurn({ task, user }: MemoryTurn): ReturnType<typeof partOf> {
  const { id, events, log } = task;
  return partOf({ user, assistant: assistantMessageOf(id, events) as ChatMessage, entries: log.entries, events });
}

/** A conversation in the test runner. Its history is derived from the turns' logs by the same rules as a server's. */
export class MemoryConversation {
  readonly #turns: MemoryTurn[] = [];

  get messages(): ChatMessage[] {
    return currentTurns(this.#turns).flatMap(({ entry }) => [entry.user, partOfTurn(entry).part.assistant]);
  }

  /** Calls `start` once the turns before this one have ended. Throws for a message that a gateway would refuse. */
  take<Ending>(task: MemoryTask, input: unknown, followUp: FollowUp, start: () => Promise<Ending>): Promise<Ending> {
    const parsed = turnInput.safeParse(input);
    // The task then fails with the cause, as it does for any input that does not fit.
    if (!parsed.success) return start();
    const turn = turnOf(task.id, parsed.data, followUp);
    const entry = { ...turn, taskId: task.id, place: this.#turns.length };
    checkNextTurn(this.#turns, entry);
    const ahead = this.#turns.filter((each) => each.task.log.state.phase.phase !== 'ended');
    if (ahead.some((each) => each.followUp === 'reject' && !each.task.log.state.cancel)) {
      throw new RefusalError('TASK_CONFLICT', 'The agent is still answering, and its followUp is "reject".');
    }
    for (const other of ahead) {
      if (other.followUp === 'interrupt') other.task.cancel('interrupted');
      if (other.followUp === 'steer') other.task.log.appendInput({ type: 'steer', id: 'steer' });
    }
    const ended = Promise.all(ahead.map((each) => each.ended)).then(start);
    this.#turns.push({ ...entry, task, user: userMessageOf(turn, input), ended });
    return ended;
  }

  async earlierTurns(taskId: string): Promise<PromptMessage[][]> {
    const upTo = this.#turns.slice(0, this.#turns.findIndex((turn) => turn.taskId === taskId) + 1);
    const entries = upTo.map((turn) => {
      const { part, summary } = partOfTurn(turn);
      const compacted = summary !== undefined && turn.taskId !== taskId;
      return { ...turn, part, summary, compacted, acted: part.approved.length > 0 };
    });
    return promptBefore(entries, {
      parts: async (wanted) => wanted.map(({ part }) => part),
      summary: async ({ summary }) => summary,
    });
  }
}
