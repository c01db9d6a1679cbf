import type { TaskreelClient } from './client.js';
import { toTaskreelError, type TaskreelError } from './transports/errors.js';
import type { Connection } from './transports/observation.js';
import { emptyTaskView, type TaskView } from './view/task-view.js';

/** What `useTask` returns: the task's view, and how following it is going. */
export interface TaskSnapshot<Result = unknown> extends TaskView<Result> {
  connection: Connection;
  /** Why the task cannot be watched, such as `TASK_NOT_FOUND`. `error` is the task's own failure. */
  watchError?: TaskreelError;
}

export type Watcher = Pick<TaskreelClient, 'watch'>;

export const CONNECTING: TaskSnapshot<never> = { ...emptyTaskView, connection: { state: 'connecting' } };

/** A hidden tab draws no frames, and must still learn that its task has ended. */
const HIDDEN_FRAME_MS = 250;

const feeds = new WeakMap<Watcher, Map<string, TaskFeed>>();

/** One watch of a task, shared by every component that shows it, and announced at most once a frame. */
export class TaskFeed {
  snapshot: TaskSnapshot = CONNECTING;
  private latest: TaskSnapshot = CONNECTING;
  private readonly listeners = new Set<() => void>();
  private readonly controller = new AbortController();
  private isScheduled = false;

  /** Changes nothing, so a render may call it. */
  static find(client: Watcher, taskId: string): TaskFeed | undefined {
    return feeds.get(client)?.get(taskId);
  }

  static subscribe(client: Watcher, taskId: string, listener: () => void): () => void {
    const ofClient = feeds.get(client) ?? new Map<string, TaskFeed>();
    feeds.set(client, ofClient);
    const feed = ofClient.get(taskId) ?? new TaskFeed(client, taskId);
    ofClient.set(taskId, feed);
    feed.listeners.add(listener);

    return () => {
      feed.listeners.delete(listener);
      // StrictMode unsubscribes and subscribes again at once, which should not cost a connection.
      setTimeout(() => {
        if (feed.listeners.size > 0 || ofClient.get(taskId) !== feed) return;
        ofClient.delete(taskId);
        feed.controller.abort();
      });
    };
  }

  private constructor(client: Watcher, taskId: string) {
    this.follow(client, taskId).catch((error: unknown) => {
      if (this.controller.signal.aborted) return;
      this.update({ ...this.latest, connection: { state: 'closed' }, watchError: toTaskreelError(error) });
    });
  }

  private async follow(client: Watcher, taskId: string): Promise<void> {
    const onConnection = (connection: Connection): void => this.update({ ...this.latest, connection });
    for await (const view of client.watch(taskId, { signal: this.controller.signal, onConnection })) {
      this.update({ ...view, connection: this.latest.connection });
    }
  }

  private update(latest: TaskSnapshot): void {
    this.latest = latest;
    if (this.isScheduled) return;
    this.isScheduled = true;
    const announce = (): void => {
      clearTimeout(timer);
      if (frame !== undefined) cancelAnimationFrame(frame);
      this.isScheduled = false;
      this.snapshot = this.latest;
      for (const listener of this.listeners) listener();
    };
    const frame: number | undefined = globalThis.requestAnimationFrame?.(announce);
    const timer = setTimeout(announce, frame === undefined ? 16 : HIDDEN_FRAME_MS);
  }
}
