import { RELAYED_QUESTION, SUB_AGENT_CONTEXT } from '../conversation/transcript.js';
import { isBatch, lineOf, type OperationTree, type Placed } from './operation-tree.js';

/**
 * Why an operation's checkpoints are left out of a retry.
 *
 *   chosen:    it is the step named by `fromStep`, or began after it
 *   failed:    it did not succeed, or holds something that runs again
 *   aftermath: it followed a failure or the cancellation, so the retry may never reach it
 *   callback:  it may have handed out the id of a callback that the retry makes anew
 *   answer:    it is an answer that is asked for again, or followed one
 *   exchange:  it is one of the messages between an agent and its sub-agent
 */
export type Reason = 'chosen' | 'failed' | 'aftermath' | 'callback' | 'answer' | 'exchange';

/** Something from outside that the handler may take as leave to act. */
export function isAnswer({ type, status }: Placed): boolean {
  return status === 'SUCCEEDED' && (type === 'SUSPENSION' || type === 'CALLBACK' || type === 'SIGNAL');
}

/** Picks the operations that a retry keeps: those that succeeded, and the failures that the handler got past. */
export class Selection {
  readonly dropped = new Map<Placed, Reason>();
  readonly #tree: OperationTree;
  readonly #chosenAt: number;
  /** By context, the operations that are kept or may hold one that is. */
  readonly #members = new Map<Placed | undefined, Set<Placed>>();
  readonly #traced = new Set<Placed>();

  constructor(tree: OperationTree, chosen: Placed | undefined) {
    this.#tree = tree;
    this.#chosenAt = chosen?.began ?? Infinity;
    for (const operation of tree.operations) {
      this.#members.set(operation.parent, (this.#members.get(operation.parent) ?? new Set()).add(operation));
    }
    for (const operation of tree.operations) {
      if (operation.began >= this.#chosenAt) this.#redo(operation, 'chosen');
      else if (operation.began >= tree.cancelledAt) this.#redo(operation, 'aftermath');
      // It may have caught the cancellation, and made that part of its result.
      else if (operation.type === 'CONTEXT' && operation.ended > tree.cancelledAt) this.#redo(operation, 'failed');
    }
    for (const cause of tree.causesOf()) this.#redoFailure(cause);
    this.#redoUnhandled();
    this.#dropExchanges();
  }

  get kept(): Placed[] {
    return this.#tree.operations.filter((operation) => !this.dropped.has(operation));
  }

  askAgain(): void {
    const answers = this.kept.filter(isAnswer);
    // Callbacks first, since what handed out their ids must run again whatever the answers are.
    for (const answer of answers) if (answer.type === 'CALLBACK') this.#dropHandOver(answer);
    for (const answer of answers) {
      this.#redo(answer, 'answer');
      this.#dropAfter(answer, 'answer');
    }
    this.#redoUnhandled();
    this.#dropExchanges();
  }

  #redoFailure(operation: Placed): void {
    if (this.#traced.has(operation)) return;
    this.#traced.add(operation);
    if (operation.type === 'CALLBACK') this.#dropHandOver(operation);
    this.#redo(operation, 'failed');
    this.#dropAfter(operation, 'aftermath');
    if (operation.type === 'CONTEXT') for (const cause of this.#tree.causesOf(operation)) this.#redoFailure(cause);
  }

  /** Each round may drop the success that had made another failure look handled. */
  #redoUnhandled(): void {
    for (let count = -1; count !== this.dropped.size;) {
      count = this.dropped.size;
      const lastSuccess = new Map<Placed | undefined, number>();
      for (const success of this.#tree.operations.filter((operation) => this.#isProgress(operation))) {
        for (let each: Placed | undefined = success; each; each = each.parent) {
          lastSuccess.set(each.parent, Math.max(each.began, lastSuccess.get(each.parent) ?? -1));
        }
      }
      const wasHandled = (operation: Placed): boolean =>
        (this.#chosenAt < Infinity && this.#chosenAt > operation.ended) ||
        lineOf(operation).some((scope) => (lastSuccess.get(scope) ?? -1) > operation.ended) ||
        this.#isSettled(operation);
      for (const operation of this.#tree.operations) {
        if ((this.dropped.get(operation) ?? 'failed') !== 'failed') continue;
        if (operation.status === 'SUCCEEDED' || wasHandled(operation)) continue;
        if (operation.status === 'FAILED' || operation.type === 'CALLBACK') this.#redoFailure(operation);
        else this.#redo(operation, 'failed');
      }
    }
  }

  /** A step that runs at most once counts however it ended: on another path to it, a retry might not know it again. */
  #isProgress(operation: Placed): boolean {
    const reason = this.dropped.get(operation);
    if (operation.atMostOnce) return reason === undefined || reason === 'failed';
    return reason === undefined && operation.status === 'SUCCEEDED' && !operation.virtual;
  }

  /** A step that runs at most once is best left with its own error, if its context has made a result of that. */
  #isSettled({ atMostOnce, status, parent }: Placed): boolean {
    const caught = parent?.status === 'SUCCEEDED' && !parent.virtual && !isBatch(parent);
    return atMostOnce === true && status === 'FAILED' && caught;
  }

  /**
   * A message between an agent and its sub-agent may have been on its way when they ended, and both would wait for it
   * for ever. So an exchange that is entered again starts over. The child itself, and its call's approval, carry on.
   */
  #dropExchanges(): void {
    for (const operation of this.#tree.operations) {
      const { parent, type } = operation;
      if (!parent || !this.dropped.has(parent)) continue;
      const isExchange = parent.subType === SUB_AGENT_CONTEXT || parent.subType === RELAYED_QUESTION;
      const isMessage = isExchange && type !== 'CHAINED_INVOKE' && type !== 'SUSPENSION';
      if (isMessage || this.dropped.get(parent) === 'exchange') this.dropped.set(operation, 'exchange');
    }
  }

  /** A callback ends with its context, so only what ran there while it was open can have handed out its id. */
  #dropHandOver(callback: Placed): void {
    for (const other of this.#members.get(callback.parent) ?? []) {
      if (other.began > callback.began && other.began < callback.ended) this.#dropWhole(other, 'callback');
    }
  }

  /** Drops what may depend on how `origin` ended. */
  #dropAfter(origin: Placed, reason: Reason): void {
    for (const scope of lineOf(origin)) {
      for (const other of this.#members.get(scope) ?? []) {
        if (other.began > origin.ended) this.#dropWhole(other, reason);
        // A context that was open, such as a `promise.race`, may hold the outcome. Its own operations are kept.
        else if (other.type === 'CONTEXT' && other.ended > origin.ended) this.#redo(other, 'failed');
      }
    }
  }

  #dropWhole(operation: Placed, reason: Reason): void {
    this.#redo(operation, reason);
    for (const member of this.#inside(operation)) this.#drop(member, reason);
    this.#members.get(operation.parent)?.delete(operation);
  }

  *#inside(context: Placed): Generator<Placed> {
    for (const member of this.#members.get(context) ?? []) yield* [member, ...this.#inside(member)];
  }

  /** A context that has finished is not entered again, so all those around the operation must run too. */
  #redo(operation: Placed, reason: Reason): void {
    this.#drop(operation, reason);
    for (let { parent } = operation; parent; { parent } = parent) this.#drop(parent, 'failed');
  }

  #drop(operation: Placed, reason: Reason): void {
    if (!this.dropped.has(operation)) this.dropped.set(operation, reason);
    if (operation.type !== 'CONTEXT') this.#members.get(operation.parent)?.delete(operation);
  }
}
