import type { FastifyRequest } from 'fastify';
import type { StoredEvent, TaskRecord } from '../../../libs/core/index.js';
import type { OpenStream, StreamContext } from './open-streams.js';
import type { Follower, Tail } from './tail.js';

export interface EndWaitOptions {
  timeoutMs: number;
  created: boolean;
  /** Told of the events on the way. Unless the task is new, earlier ones may be skipped. */
  onEvent?(event: StoredEvent): void;
}

/**
 * A request that waits for its task's terminal event. It holds the tail from before the task is created, so it hears
 * the whole log live and reads nothing unless a commit is lost or slow to come.
 */
export class EndWait implements OpenStream {
  readonly transport = 'poll';
  readonly request: FastifyRequest;
  readonly #context: StreamContext;
  readonly #giveBack: () => void;
  readonly #tail: Tail;
  #follower: Follower | undefined;
  #resolve: ((terminal: StoredEvent | undefined) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(context: StreamContext, request: FastifyRequest, taskId: string) {
    this.#context = context;
    this.request = request;
    this.#giveBack = context.open.admit(request);
    this.#tail = context.tails.hold(taskId);
    request.raw.socket.once('close', this.close);
    context.open.add(this);
  }

  /** Gives nothing if the time runs out, the client leaves or the gateway stops. The task is accepted all the same. */
  ended(task: TaskRecord, options: EndWaitOptions): Promise<StoredEvent | undefined> {
    return new Promise((resolve) => {
      if (this.#closed) return resolve(undefined);
      this.#resolve = resolve;
      this.#timer = setTimeout(this.close, options.timeoutMs);
      this.#follow(task, options).catch((err: unknown) => {
        this.#context.log.debug({ err, taskId: task.id }, 'Waiting for the end of a task failed.');
        this.close();
      });
    });
  }

  shutDown(): void {
    this.close();
  }

  readonly close = (): void => {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#timer);
    this.request.raw.socket.off('close', this.close);
    this.#follower?.stop();
    this.#tail.release();
    this.#giveBack();
    this.#context.open.delete(this);
    this.#resolve?.(undefined);
  };

  async #follow(task: TaskRecord, { created, onEvent }: EndWaitOptions): Promise<void> {
    const { tails } = this.#context;
    const follower = created ? tails.followNew(task) : await tails.followToEnd(task);
    if (this.#closed) return follower.stop();
    this.#follower = follower;
    follower.run({
      congested: false,
      deliver: ({ terminal, events }) => {
        if (terminal) this.#resolve?.(terminal);
        if (onEvent) for (const event of events) onEvent(event);
      },
      finish: this.close,
    });
  }
}
