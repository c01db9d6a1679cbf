import { toCursor } from './cursor.js';
import { TaskreelError } from './errors.js';
import { linkLost, type Link, type LinkRequest } from './link.js';
import type { SharedSocket, Subscriber } from './shared-socket.js';
import type { TaskEvent } from './wire.js';

/** A socket cannot be paused for one task. Past this much unread text the link ends, and the next reads on from the log. */
const MAX_UNREAD_LENGTH = 2 ** 20;

export async function* socketLink(socket: SharedSocket, { taskId, cursor, scope }: LinkRequest): Link {
  let unread: TaskEvent[] | undefined;
  let unreadLength = 0;
  let confirmed = false;
  let end: { error?: unknown } | undefined;
  let notify = (): void => {};

  const finish = (error?: unknown): void => {
    end ??= { error };
    socket.unsubscribe(taskId, subscriber);
    notify();
  };
  const subscriber: Subscriber = {
    cursor,
    fail: finish,
    receive(frame, length) {
      if (frame.type === 'UNSUBSCRIBED') return;
      if (frame.type === 'SUBSCRIPTION_ERROR') {
        const retryAfterMs = frame.retryAfterSeconds && frame.retryAfterSeconds * 1000;
        return finish(new TaskreelError(frame.code, frame.message, { status: frame.status, retryAfterMs }));
      }
      // Frames of an earlier subscription to this task may still be on their way, and may start further on.
      if (frame.type === 'SUBSCRIPTION_CONFIRMED') confirmed ||= toCursor(frame.replayStartedAfterEventId) === cursor;
      if (!confirmed) return;

      unread ??= [];
      if (frame.type === 'SUBSCRIPTION_CONFIRMED') {
        if (!frame.live) finish();
      } else if (frame.type !== 'HEARTBEAT') {
        unread.push(frame);
        unreadLength += length;
        if (unreadLength > MAX_UNREAD_LENGTH) finish(linkLost('was paused for a slow reader'));
      }
      notify();
    },
  };

  scope.signal.addEventListener('abort', () => {
    // Silence on one subscription means that the socket is dead for all of them.
    if (scope.reason instanceof TaskreelError && scope.reason.code === 'TIMEOUT') socket.close(scope.reason);
    finish(scope.reason);
  });
  socket.subscribe(taskId, subscriber);

  for (;;) {
    if (unread) {
      const events = unread;
      unread = undefined;
      unreadLength = 0;
      yield events;
    } else if (end) {
      if (end.error) throw end.error;
      return;
    } else {
      await new Promise<void>((resolve) => (notify = resolve));
    }
  }
}
