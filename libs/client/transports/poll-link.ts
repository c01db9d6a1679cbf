import { TaskreelError } from './errors.js';
import { parseJson, segment, type Gateway } from './gateway.js';
import { readText, type Link, type LinkRequest } from './link.js';
import type { TaskEvent } from './wire.js';

const MAX_PAGE = 500;
const MAX_WAIT_MS = 25_000;

interface Page {
  events?: TaskEvent[];
  hasMore?: boolean;
}

/** Runs one short poll when it is this task's turn on the shared connection. */
export type Turn = (poll: () => Promise<Response>) => Promise<Response>;

/** Long polls, or, given turns, short polls with a pause between them. */
export async function* pollLink(gateway: Gateway, request: LinkRequest, turn?: Turn): Link {
  const { taskId, scope, failures } = request;
  const { pollIntervalMs, silenceMs = Infinity } = gateway.timing;
  let { cursor } = request;
  // A network that cuts every long response still lets a short page through.
  const maxEvents = Math.ceil(MAX_PAGE / 4 ** Math.min(failures, 5));

  // The first poll does not wait: its answer is this transport's greeting.
  for (let waitTimeoutMs = 0; ;) {
    const poll = (): Promise<Response> =>
      gateway.send(`/tasks/${segment('taskId', taskId)}/events`, {
        query: { afterEventId: cursor, waitTimeoutMs, maxEvents },
        signal: scope.signal,
      });
    const askedAt = Date.now();
    const response = await (turn ? turn(poll) : poll());
    let body = '';
    for await (const text of readText(response)) {
      body += text;
      yield 'bytes';
    }
    const { events, hasMore } = parseJson<Page>(body);
    if (!Array.isArray(events)) throw new TaskreelError('UNEXPECTED_RESPONSE', 'A poll was answered without events.');
    yield events;
    if (response.headers.get('taskreel-ended') === 'true') return;

    cursor = events[events.length - 1]?.eventId ?? cursor;
    const cameBackEmpty = waitTimeoutMs > 0 && events.length === 0;
    if (turn ? !hasMore : cameBackEmpty) await scope.sleep(pollIntervalMs - (turn ? 0 : Date.now() - askedAt));
    if (!turn) waitTimeoutMs = Math.floor(Math.min(gateway.heartbeatMs, silenceMs / 2, MAX_WAIT_MS));
  }
}
