import { TaskreelError } from './errors.js';
import type { Scope } from './scope.js';
import type { TaskEvent } from './wire.js';

/** A way for a task's events to reach the client. */
export type Transport = 'websocket' | 'sse' | 'polling';

export interface LinkRequest {
  taskId: string;
  cursor: string | undefined;
  /** Closing it ends the link. */
  scope: Scope;
  /** How many links in a row came to nothing. */
  failures: number;
}

/**
 * One connection's worth of a task's log. It yields the events of each frame (none for a heartbeat), or `'bytes'`
 * while a frame is still arriving. It returns only if the gateway says that nothing follows, and otherwise throws.
 */
export type Link = AsyncGenerator<TaskEvent[] | 'bytes', void>;

export function linkLost(how: string): TaskreelError {
  return new TaskreelError('NETWORK_ERROR', `The connection ${how}.`);
}

/** React Native's responses have no stream, and arrive whole. */
export async function* readText(response: Response): AsyncGenerator<string, void> {
  if (!response.body) return yield await response.text();
  const reader = response.body.getReader();
  const decoder = new TextDecoder();
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    yield decoder.decode(read.value, { stream: true });
  }
}
