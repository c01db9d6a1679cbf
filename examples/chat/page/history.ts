import { generateId, type UIMessage } from 'ai';
import type { ChatQuestion, ChatTask } from 'taskreel/ai';
import type { Note, SavedNote } from '../tasks.js';

export type ChatMessage = UIMessage<
  unknown,
  { question: ChatQuestion; task: ChatTask },
  { saveNote: { input: Note; output: SavedNote } }
>;

export interface History {
  id: string;
  messages: ChatMessage[];
}

const KEY = 'taskreel-chat';

export function newHistory(): History {
  return { id: generateId(), messages: [] };
}

/** Past messages are the app's to keep. The one being written is in its task's log. */
export function loadHistory(): History {
  try {
    return (JSON.parse(localStorage.getItem(KEY) ?? 'null') as History | null) ?? newHistory();
  } catch {
    return newHistory();
  }
}

export function saveHistory(history: History): void {
  try {
    localStorage.setItem(KEY, JSON.stringify(history));
  } catch (error) {
    console.warn('The chat could not be saved.', error);
  }
}
