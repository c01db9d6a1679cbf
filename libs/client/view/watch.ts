import type { CheckpointStore } from './checkpoint-store.js';
import { TaskreelError } from '../transports/errors.js';
import type { Network } from '../transports/network.js';
import { Observation, type ObserveOptions } from '../transports/observation.js';
import { emptyTaskView, reduceTask, type TaskView } from './task-view.js';

export type WatchOptions = Omit<ObserveOptions, 'lastEventId'>;

const FORMAT = 1;
const SAVE_EVERY_MS = 250;
const OUTPUTS_PER_PAUSE_MS = 100;
const MAX_PAUSE_MS = 250;

/** Each batch costs a copy of the view, and a socket's frames come one by one. So a large view lets them gather. */
function pauseMsAfter({ outputs, status }: TaskView): number {
  return status === 'RUNNING' ? Math.min(MAX_PAUSE_MS, Math.floor(outputs.length / OUTPUTS_PER_PAUSE_MS)) : 0;
}

/** The cursor is saved inside the view, in one write, so the two can never disagree. */
class Checkpoint {
  private unsaved: TaskView | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly store: CheckpointStore,
    private readonly taskId: string,
  ) {}

  async load<Result>(): Promise<TaskView<Result> | undefined> {
    try {
      const saved = JSON.parse((await this.store.get(this.taskId)) ?? '') as { format: number; view: TaskView<Result> };
      return saved.format === FORMAT && saved.view.cursor ? { ...emptyTaskView, ...saved.view } : undefined;
    } catch {
      return undefined;
    }
  }

  saveSoon(view: TaskView): void {
    this.unsaved = view;
    this.timer ??= setTimeout(this.flush, SAVE_EVERY_MS);
  }

  readonly flush = (): void => {
    const view = this.unsaved;
    this.settle(() => view && this.store.set(this.taskId, JSON.stringify({ format: FORMAT, view })));
  };

  discard(): void {
    this.settle(() => this.store.delete(this.taskId));
  }

  private settle(write: () => unknown): void {
    clearTimeout(this.timer);
    this.timer = this.unsaved = undefined;
    // A full or forbidden store costs only a longer replay.
    new Promise((resolve) => resolve(write())).catch(() => undefined);
  }
}

export async function* watch<Result>(
  network: Network,
  store: CheckpointStore | undefined,
  taskId: string,
  options: WatchOptions,
): AsyncGenerator<TaskView<Result>, void> {
  const checkpoint = store && new Checkpoint(store, taskId);
  const flush = (): void => checkpoint?.flush();
  let restored = await checkpoint?.load<Result>();
  globalThis.addEventListener?.('pagehide', flush);

  try {
    if (restored) yield restored;
    for (;;) {
      let view: TaskView<Result> = restored ?? emptyTaskView;
      try {
        const observation = new Observation(network, taskId, { ...options, lastEventId: view.cursor });
        for await (const events of observation.batches()) {
          view = reduceTask(view, events);
          if (view.status === 'ACCEPTED' || view.status === 'RUNNING') checkpoint?.saveSoon(view);
          else checkpoint?.discard();
          yield view;
          const pauseMs = pauseMsAfter(view);
          if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
        }
        return;
      } catch (error) {
        if (!(error instanceof TaskreelError) || ![400, 404, 410].includes(error.status ?? 0)) throw error;
        // The checkpoint may be from an earlier life of this task id, or the server may have been restored from a
        // backup. The log decides.
        checkpoint?.discard();
        if (!restored && !(error.status === 410 && view.cursor)) throw error;
        restored = undefined;
        yield emptyTaskView;
      }
    }
  } finally {
    globalThis.removeEventListener?.('pagehide', flush);
    flush();
  }
}
