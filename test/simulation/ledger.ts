import type { Entry, Mark } from '../../libs/core/commit.js';
import { eventId } from '../../libs/core/event.js';
import type { TaskRecord } from '../../libs/core/task-record.js';
import type { Stored } from '../../libs/store/broker.js';
import { Names } from '../../libs/store/names.js';
import { NAMESPACE } from './installation.js';
import type { MemoryServer } from './memory-server.js';
import type { Actor, World } from './world.js';

export interface SeenEvent {
  id: string;
  type: string;
  payload: any;
}

/** Hears of what the broker stores, as it does. The life already shows it. */
export interface Observer {
  onStored?(message: Stored, writer: Actor | undefined): void;
  onCreated?(life: Life): void;
  /** `at` is by the worker's clock. */
  onClaim?(life: Life, claim: { at: number; takeover: boolean }): void;
  onEntry?(life: Life, entry: Entry): void;
  onEvent?(life: Life, event: SeenEvent): void;
  onEnd?(life: Life, end: SeenEvent): void;
}

/** All that was ever stored of one life of a task, whatever has been purged since. */
export class Life {
  record!: TaskRecord;
  mark: Mark | undefined;
  /** Up to the terminal one. */
  readonly events: SeenEvent[] = [];
  readonly entries: Entry[] = [];
  readonly claims = new Set<string>();
  readonly finished = new Set<string>();
  /** The text that a client would be showing, by output. Only outputs named `tokens` are kept. */
  readonly outputs = new Map<string, string[]>();
  terminal: SeenEvent | undefined;
  terminalSequence = 0;
  /** The commits that stale writers made after the log was purged. */
  readonly strays = new Set<number>();
  /** Someone knows of it and will see it to its end. Other tasks without a parent are cancelled once the faults stop. */
  attended = false;
  /** The reasons with which it has been asked to stop. */
  readonly cancelReasons = new Set<string>();
  waiters: (() => void)[] = [];

  get name(): string {
    const { type, clientRequestId, life } = this.record;
    return `${type} ${clientRequestId.slice(0, 24)} (${life})`;
  }
}

/** Reads each write as the broker stores it, with a parser of its own, and checks what must hold at every moment. */
export class Ledger {
  readonly lives = new Map<string, Life>();
  readonly names = new Names(NAMESPACE);
  private readonly results = new Map<string, string>();
  private readonly chunks = new Map<string, Buffer[]>();

  constructor(
    private readonly world: World,
    server: MemoryServer,
    private readonly observers: readonly Observer[],
  ) {
    const { registry, blobs } = this.names;
    server.onStored = (stream, message, writer) => {
      const { subject, sequence, data } = message;
      if (world.trace) world.note(`${writer?.name} wrote ${subject} #${sequence} ${JSON.stringify(String(data))}`);
      const lastToken = subject.slice(subject.lastIndexOf('.') + 1);
      if (stream === registry.name) this.recorded(JSON.parse(String(data)));
      else if (stream === blobs.name) this.chunks.set(lastToken, [...(this.chunks.get(lastToken) ?? []), data]);
      else if (stream.includes('_log_')) {
        this.committed(this.lives.get(lastToken)!, message, writer, server.stream(stream).select(subject)[0]!.sequence);
      }
      for (const observer of observers) observer.onStored?.(message, writer);
    };
  }

  /** Resolves with what `find` gives once it gives something, or with nothing once the task has ended. */
  async until<Found>(life: Life, find: () => Found | undefined): Promise<Found | undefined> {
    const { world } = this;
    const { actor } = world;
    while (!find() && !life.terminal) {
      await new Promise<void>((resolve) => life.waiters.push(() => world.at(world.now, actor, resolve)));
    }
    return find();
  }

  /** Each run of a step has a result of its own, so a second result shows a second run. */
  returned(step: string, result: string): void {
    const first = this.results.get(step) ?? result;
    this.results.set(step, first);
    this.world.check(first === result, 'invariant 2', () => `step ${step} returned ${first} and then ${result}`);
  }

  private recorded(record: TaskRecord): void {
    const life = this.lives.get(record.life) ?? new Life();
    const isNew = !this.lives.has(record.life);
    const wasEnded = life.record?.end !== undefined;
    life.record = record;
    this.lives.set(record.life, life);
    const agrees = record.end ? record.end.sequence === life.terminalSequence : !wasEnded;
    this.world.check(agrees, 'invariant 1', () => `the record of ${life.name} and its log differ on its end`);
    if (isNew) for (const observer of this.observers) observer.onCreated?.(life);
  }

  private committed(life: Life, { data, sequence }: Stored, writer: Actor | undefined, firstKept: number): void {
    const [head, entriesLine, ...eventLines] = String(data).split('\n');
    const { at, mark, writeId, entriesBlob, eventsBlob } = JSON.parse(head!);
    if (life.terminal) {
      // Once the log is purged, a stale writer finds it empty. The checks on records and steps cover that.
      const purged = firstKept > life.terminalSequence;
      if (purged) life.strays.add(sequence);
      return this.world.check(!mark || purged, 'invariant 1', () => `${life.name} was written to after its end`);
    }
    const blob = ({ id }: { id: string }) => String(Buffer.concat(this.chunks.get(id)!));
    if (mark) this.marked(life, mark, writeId.split('.')[0], writer, at);
    for (const entry of JSON.parse((entriesBlob ? blob(entriesBlob) : entriesLine) || '[]')) this.entered(life, entry);
    (eventsBlob ? blob(eventsBlob).split('\n') : eventLines).slice(0, -1).forEach((line, index) => {
      const space = line.indexOf(' ');
      this.happened(life, {
        id: eventId(sequence, { at }, index),
        type: line.slice(0, space),
        payload: JSON.parse(line.slice(space)),
      });
    });
    if (life.terminal) life.terminalSequence = sequence;
    for (const wake of life.waiters.splice(0)) wake();
  }

  private marked(life: Life, mark: Mark, writerId: string, writer: Actor | undefined, at: number): void {
    const { world, lives } = this;
    const before = life.mark;
    const holds = before?.phase === 'claimed' && before.claim === writerId;
    const claims = mark.phase === 'claimed' && !life.claims.has(writerId);
    // Anyone may park a task that was moved. Only a gateway, an orchestrator or retention ends one from outside.
    const moves = mark.phase === 'parked' && before && 'version' in before && before.version !== mark.version;
    const ends = mark.phase === 'ended' && !writer?.name.startsWith('worker');
    world.check(
      holds || claims || moves || ends,
      'invariant 3',
      () => `${writer?.name} wrote ${life.name} with no claim`,
    );
    life.mark = mark;
    if (mark.phase === 'parked') world.count('task parked');
    if (!claims) return;
    life.claims.add(writerId);
    const takeover = before?.phase === 'claimed';
    if (takeover) {
      world.count('task taken over');
      world.check(before.item === mark.item, 'invariant 3', () => `a wake-up stole ${life.name}`);
    }
    for (const observer of this.observers) observer.onClaim?.(life, { at, takeover });
    const { line } = life.record;
    if (!line) return;
    const inLine = [...lives.values()].filter((it) => it.record.line?.id === line.id && !it.terminal);
    // A task that gives up its slot when it parks does not queue for one to clean up.
    const running = inLine.filter((it) =>
      line.release ? it.mark?.phase === 'claimed' && it.cancelReasons.size === 0 : it.mark,
    );
    if (!before && running.length === line.limit && inLine.length > line.limit)
      world.count('line full with a task waiting');
    world.check(running.length <= line.limit, 'the concurrency limit', () => running.map((it) => it.name).join(', '));
  }

  private entered(life: Life, entry: Entry): void {
    const { world } = this;
    if (entry.kind === 'input') {
      const repeated = life.entries.some(({ kind, id }) => kind === 'input' && id === entry.id);
      world.check(!repeated, 'invariant 6', () => `${life.name} got the input ${entry.id} twice`);
    } else if (entry.kind !== 'note') {
      world.check(!life.finished.has(entry.id), 'invariant 2', () => `${life.name} went on with finished ${entry.id}`);
      if (entry.kind === 'finish') life.finished.add(entry.id);
    }
    life.entries.push(entry);
    for (const observer of this.observers) observer.onEntry?.(life, entry);
  }

  private happened(life: Life, event: SeenEvent): void {
    const { world } = this;
    const { type, payload } = event;
    world.check(!life.terminal, 'invariant 1', () => `${life.name} has ${type} after its end`);
    life.events.push(event);
    if (['TASK_COMPLETED', 'TASK_FAILED', 'TASK_CANCELLED'].includes(type)) {
      life.terminal = event;
      for (const observer of this.observers) observer.onEnd?.(life, event);
    } else if (type === 'TASK_OUTPUT_RESET') {
      life.outputs.delete(payload.outputId);
      world.count('output withdrawn');
    } else if (type === 'TASK_OUTPUT' && payload.name === 'tokens') {
      // A token is "<run> <index> <padding>".
      const shown = life.outputs.get(payload.outputId) ?? [];
      const [run] = (shown[0] ?? payload.text).split(' ');
      const follows = payload.text.startsWith(`${run} ${shown.length} `);
      world.check(follows, 'invariant 5', () => `${life.name} shows "${payload.text.slice(0, 12)}" after run ${run}`);
      life.outputs.set(payload.outputId, [...shown, payload.text]);
    } else if (type === 'TASK_STARTED' || type === 'TASK_SUSPENDED') {
      const same = life.events.filter((it) => it.type === type && it.payload.suspendId === payload.suspendId);
      world.check(same.length === 1, 'invariant 4', () => `${life.name} has ${type} twice`);
    }
    for (const observer of this.observers) observer.onEvent?.(life, event);
  }
}
