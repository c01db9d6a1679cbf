import type { Entry } from '../commit.js';
import { operationsOf, type RecordedOperation } from '../operations.js';
import { TASK_ERROR } from '../task-state.js';

/** The key of the note that lists the operations whose errors made a context, or the handler, fail. */
export const CAUSES_NOTE = 'causes';
/** The id under which the handler's own causes are noted. */
export const HANDLER = 'handler';

/** An operation, with the places of its first start and its finish among the entries. */
export interface Placed extends RecordedOperation {
  began: number;
  ended: number;
  parent?: Placed;
  /** A context with no checkpoints of its own, known only from the ids of what it holds. */
  virtual?: boolean;
  atMostOnce?: boolean;
}

/** The id of the context that an operation is in. Empty for the handler. */
export function scopeOf(id: string): string {
  return id.slice(0, Math.max(0, id.lastIndexOf('-')));
}

export function isBatch({ subType }: Placed): boolean {
  return subType === 'Map' || subType === 'Parallel';
}

/** The contexts whose later operations come after this one. The items of a map or parallel do not follow each other. */
export function lineOf(operation: Placed): (Placed | undefined)[] {
  const line: (Placed | undefined)[] = [undefined];
  for (let { parent } = operation; parent; { parent } = parent) if (!isBatch(parent)) line.push(parent);
  return line;
}

/** The operations of an ended task, each in its context, and what made each context fail. */
export class OperationTree {
  /** In the order in which they began, each after its context. */
  readonly operations: Placed[] = [];
  /** The place of the cancellation among the entries, or Infinity. */
  readonly cancelledAt: number;
  readonly #byId = new Map<string, Placed>();
  readonly #causes = new Map<string, string[]>();
  #failure: string | undefined;

  constructor(entries: readonly Entry[]) {
    const recorded = new Map(operationsOf(entries).map((operation) => [operation.id, operation]));
    let cancelledAt = Infinity;
    entries.forEach((entry, at) => {
      if (entry.kind === 'input') {
        if (entry.type === 'cancel') cancelledAt = Math.min(cancelledAt, at);
      } else if (entry.kind === 'note') {
        if (entry.value && entry.key === CAUSES_NOTE) this.#causes.set(entry.id, JSON.parse(entry.value));
        if (entry.value && entry.id === TASK_ERROR) this.#failure = JSON.parse(entry.value).message;
      } else if (/^\d/.test(entry.id)) {
        // Any other id is that of the runtime's own question, which has no place in the handler.
        const operation = this.#place(entry.id, at, recorded);
        if (entry.kind === 'start') operation.atMostOnce = entry.atMostOnce;
        if (entry.kind === 'finish') operation.ended = at;
        for (let { parent } = operation; parent?.virtual; { parent } = parent) parent.ended = at;
      }
    });
    this.cancelledAt = cancelledAt;
    for (const each of this.operations) if (each.virtual && this.#causes.has(each.id)) each.status = 'FAILED';
  }

  /** The operations whose errors a failed context, or else the handler, let through or gave as a cause. */
  causesOf(context?: Placed): Placed[] {
    const ids = this.#causes.get(context?.id ?? HANDLER);
    if (ids) return ids.flatMap((id) => this.#byId.get(id) ?? []);
    // Format 1 noted no causes, and neither does a task that is failed from outside its handler. Only a message that
    // is passed on whole is trusted: "not found" must not be taken for the cause of "Address not found".
    const message = context ? context.error?.message : this.#failure;
    if (!message) return [];
    const isPassedOn = (text = ''): boolean => text !== '' && (message === text || message.endsWith(`: ${text}`));
    return this.operations
      .filter(({ id }) => !context || id.startsWith(`${context.id}-`))
      .filter(({ type, status, error }) => type !== 'CONTEXT' && status !== 'SUCCEEDED' && isPassedOn(error?.message))
      .sort((a, b) => a.ended - b.ended)
      .slice(-1);
  }

  #place(id: string, at: number, recorded: ReadonlyMap<string, RecordedOperation>): Placed {
    let operation = this.#byId.get(id);
    if (operation) return operation;
    const parent = scopeOf(id) ? this.#place(scopeOf(id), at, recorded) : undefined;
    const own = recorded.get(id) ?? { id, type: 'CONTEXT', status: 'SUCCEEDED', startedAt: 0, attempts: [] };
    operation = { ...own, virtual: !recorded.has(id), began: at, ended: Infinity, parent };
    this.#byId.set(id, operation);
    this.operations.push(operation);
    return operation;
  }
}
