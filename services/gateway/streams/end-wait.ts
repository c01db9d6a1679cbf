import type { FastifyRequest } from 'fastify';
import type { StoredEvent, TaskRecord } from '../../../libs/core/index.js';
import type { EndNotice } from '../../../libs/store/index.js';
import type { OpenStream, StreamContext } from './open-streams.js';
import type { Follower } from './tail.js';

/** A notice can be lost, so after this long the log is followed too. */
const NOTICE_ALONE_MS = 1000;

export interface EndWaitOptions {
  timeoutMs: number;
  created: boolean;
  /** Told of the events on the way. Unless the task is new and the wait `hears` them, earlier ones may be skipped. */
  onEvent?(event: StoredEvent): void;
}

/**
 * A request that waits for its task's terminal event. It listens from before the task is created, for all `events` or
 * only for the notice of the `end`. So it reads nothing unless something is lost or slow to come.
 */
export class EndWait implements OpenStream {
  readonly transport = 'poll';
  readonly #giveBack: () => void;
  readonly #stopListening: () => void;
  #notice: EndNotice | undefined;
  /** Set while the notice alone is awaited. */
  #unfollowed: { task: TaskRecord; since: number } | undefined;
  #follower: Follower | undefined;
  #resolve: ((terminal: StoredEvent | undefined) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly context: StreamContext,
    readonly request: FastifyRequest,
    private readonly taskId: string,
    private readonly hears: 'events' | 'end',
  ) {
    this.#giveBack = context.open.admit(request);
    if (hears === 'end') this.#stopListening = context.endNotices.listen(taskId, (notice) => this.#hear(notice));
    else {
      const tail = context.tails.hold(taskId);
      this.#stopListening = () => tail.release();
    }
    request.raw.socket.once('close', this.close);
    context.open.add(this);
  }

  /** Gives nothing if the time runs out, the client leaves or the gateway stops. The task is accepted all the same. */
  ended(task: TaskRecord, { timeoutMs, created, onEvent }: EndWaitOptions): Promise<StoredEvent | undefined> {
    const { tails } = this.context;
    return new Promise((resolve) => {
      if (this.#closed) return resolve(undefined);
      this.#resolve = resolve;
      this.#timer = setTimeout(this.close, timeoutMs);
      if (created && this.hears === 'end') {
        this.#unfollowed = { task, since: performance.now() };
        if (this.#notice) this.#hear(this.#notice);
      } else this.#follow(() => (created ? tails.followNew(task) : tails.followToEnd(task)), onEvent);
    });
  }

  tick(now: number): void {
    if (this.#unfollowed && now - this.#unfollowed.since > NOTICE_ALONE_MS) this.#followLate(this.#unfollowed.task);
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
    this.#stopListening();
    this.#giveBack();
    this.context.open.delete(this);
    this.#resolve?.(undefined);
  };

  #hear(notice: EndNotice): void {
    this.#notice = notice;
    const task = this.#unfollowed?.task;
    // An earlier task may have had the same id.
    if (task?.life !== notice.life) return;
    if (notice.event) this.#resolve?.(notice.event);
    else this.#followLate(task);
  }

  #followLate(task: TaskRecord): void {
    this.#unfollowed = undefined;
    this.#follow(() => this.context.tails.followFromStart(task));
  }

  #follow(start: () => Follower | Promise<Follower>, onEvent?: EndWaitOptions['onEvent']): void {
    const run = async (): Promise<void> => {
      const follower = await start();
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
    };
    run().catch((err: unknown) => {
      this.context.log.debug({ err, taskId: this.taskId }, 'Waiting for the end of a task failed.');
      this.close();
    });
  }
}
