import { parseJson, segment, type Gateway } from './gateway.js';
import { linkLost, readText, type Link, type LinkRequest } from './link.js';
import { SseParser } from './sse-parser.js';
import type { SseHeartbeat, TaskEvent } from './wire.js';

export async function* sseLink(gateway: Gateway, { taskId, cursor, scope }: LinkRequest): Link {
  const response = await gateway.send(`/tasks/${segment('taskId', taskId)}/events/stream`, {
    query: { lastEventId: cursor },
    accept: 'text/event-stream',
    signal: scope.signal,
  });
  if (response.status === 204) return;

  const parser = new SseParser();
  for await (const text of readText(response)) {
    const frames = parser.push(text).map((data) => parseJson<TaskEvent | SseHeartbeat>(data));
    yield frames.length > 0 ? frames.filter((frame) => frame.type !== 'HEARTBEAT') : 'bytes';
  }
  // A proxy may end a response cleanly at any time, so the end of the stream says nothing about the task.
  throw linkLost('ended before the task did');
}
