import type { Checkpoint } from './checkpoint.js';
import type { Entry } from './commit.js';
import { RefusalError } from './errors.js';
import { operationsOf, type RecordedOperation } from './operations.js';
import { TASK_ERROR } from './task-state.js';

/** An operation, with the places of its first start and its finish among the entries. */
interface Placed extends RecordedOperation {
  began: number;
  ended: number;
  parent?: Placed;
}

const ROOT = '';

/**
 * The checkpoints that a retry of a failed or cancelled task starts from. It keeps what succeeded, and failures that the
 * handler got past, so that replay takes the same path. It leaves out the failure, the clean-up that followed it, and
 * everything from `fromStep` (a name or an id) on.
 */
export function checkpointsToKeep(entries: readonly Entry[], fromStep?: string): Checkpoint[] {
  let operations = place(entries);
  const chosen = operations.find(({ id, name }) => fromStep !== undefined && [name, id].includes(fromStep));
  if (fromStep !== undefined && !chosen) {
    throw new RefusalError('UNKNOWN_STEP', `The task has no step named ${JSON.stringify(fromStep)}.`);
  }
  const cancel = entries.findIndex((entry) => entry.kind === 'input' && entry.type === 'cancel');
  const cut = Math.min(chosen?.began ?? Infinity, cancel < 0 ? Infinity : cancel);
  const redone = new Set<Placed>();
  const redo = (operation: Placed | undefined): void => {
    for (; operation && !redone.has(operation); operation = operation.parent) redone.add(operation);
  };
  /** Drops what began after a place in the same line of execution as `origin`, with all that it holds. */
  const dropAfter = (origin: Placed, at: number): void => {
    const scopes = scopesOf(origin);
    const dropped = new Set<Placed | undefined>();
    for (const operation of operations) {
      const follows = operation.began > at && scopes.includes(operation.parentId ?? ROOT);
      if (follows || (operation.parent && dropped.has(operation.parent))) dropped.add(operation);
    }
    redo(origin);
    operations = operations.filter((operation) => !dropped.has(operation));
  };

  for (const operation of operations) if (operation.began >= cut) redo(operation.parent);
  operations = operations.filter(({ began }) => began < cut);
  const cause = causeOf(entries, operations);
  if (cause) dropAfter(cause, cause.ended);

  const lastSuccess = new Map<string, number>();
  for (const { status, parentId, began } of operations)
    if (status === 'SUCCEEDED') lastSuccess.set(parentId ?? ROOT, began);
  const wasHandled = (operation: Placed): boolean =>
    scopesOf(operation).some(
      (scope) => (lastSuccess.get(scope) ?? -1) > operation.ended || (chosen?.began ?? -1) > operation.ended,
    );
  for (const operation of operations.filter((each) => each.status !== 'SUCCEEDED' && !wasHandled(each))) {
    // The retry makes a new callback, so the steps that handed out the old one's id must run again.
    if (operation.type === 'CALLBACK') dropAfter(operation, operation.began);
    else redo(operation);
  }

  const finished = new Set(operations.filter((operation) => !redone.has(operation)));
  const started = new Set<string>();
  for (const done of finished) {
    for (let each: Placed | undefined = done; each && !started.has(each.id); each = each.parent) started.add(each.id);
  }
  const finishedIds = new Set([...finished].map(({ id }) => id));
  return entries.filter(
    (entry): entry is Checkpoint =>
      entry.kind !== 'input' && (entry.kind === 'start' ? started : finishedIds).has(entry.id),
  );
}

function place(entries: readonly Entry[]): Placed[] {
  const byId = new Map<string, Placed>();
  for (const operation of operationsOf(entries)) {
    byId.set(operation.id, { ...operation, began: -1, ended: Infinity, parent: byId.get(operation.parentId ?? ROOT) });
  }
  entries.forEach(({ kind, id }, at) => {
    const operation = byId.get(id);
    if (operation && kind === 'start' && operation.began < 0) operation.began = at;
    if (operation && kind === 'finish') operation.ended = at;
  });
  return [...byId.values()];
}

/** The contexts whose later operations come after this one. The items of a map or parallel do not follow each other. */
function scopesOf(operation: Placed): string[] {
  const scopes = [ROOT];
  for (let { parent } = operation; parent; { parent } = parent) {
    if (parent.subType !== 'Map' && parent.subType !== 'Parallel') scopes.push(parent.id);
  }
  return scopes;
}

/** The last operation to fail with the error that the task then failed with. */
function causeOf(entries: readonly Entry[], operations: readonly Placed[]): Placed | undefined {
  const note = entries.findLast((entry) => entry.kind === 'note' && entry.id === TASK_ERROR);
  const message: string | undefined =
    note && 'value' in note && note.value ? JSON.parse(note.value).message : undefined;
  return operations
    .filter(
      ({ type, status, error }) =>
        type !== 'CONTEXT' && status !== 'SUCCEEDED' && error?.message && message?.includes(error.message),
    )
    .sort((a, b) => a.ended - b.ended)
    .at(-1);
}
