import type { Checkpoint } from '../checkpoint.js';
import type { Entry } from '../commit.js';
import { RefusalError } from '../errors.js';
import { inputNotesToKeep } from '../input-notes.js';
import { isGenerationNote } from '../long-tasks/continuation.js';
import { answerPrint, Inheritance, legacyNote, type EarlierWork, type Legacy } from './inheritance.js';
import { OperationTree, scopeOf, type Placed } from './operation-tree.js';
import { isAnswer, Selection } from './selection.js';

const MAX_EARLIER_CHILDREN = 16;

export interface RetryChoices {
  /** The new task's id. */
  taskId: string;
  /** The name or id of the first operation to run again. */
  fromStep?: string;
  /** Runs everything again. */
  fromStart?: boolean;
  operator?: boolean;
  /** Another retry has been given the answers. */
  answersSpent?: boolean;
  /** The new task has another input than the old. */
  newInput?: boolean;
}

export interface RetryPlan {
  /** What the new task's replay starts from. */
  checkpoints: Checkpoint[];
  keepsAnswers: boolean;
}

export function planRetry(entries: readonly Entry[], choices: RetryChoices): RetryPlan {
  const tree = new OperationTree(entries);
  const chosen = chosenOf(tree, choices);
  const selection = new Selection(tree, chosen);
  const { work, answers } = legacyOf(entries, tree, selection, chosen, choices);

  const kept = selection.kept.filter(({ virtual, status }) => !virtual || status === 'FAILED');
  const finished = new Set(kept.map(({ id }) => id));
  const started = new Set<string>();
  for (const done of kept) {
    for (let each: Placed | undefined = done; each && !started.has(each.id); each = each.parent) started.add(each.id);
  }
  const checkpoints = entries.filter(
    (entry): entry is Checkpoint =>
      entry.kind !== 'input' && (entry.kind === 'start' ? started : finished).has(entry.id),
  );
  const input = choices.newInput ? [] : [...entries.filter(isGenerationNote), ...inputNotesToKeep(entries)];
  return { checkpoints: [legacyNote({ work, answers }), ...input, ...checkpoints], keepsAnswers: kept.some(isAnswer) };
}

function chosenOf({ operations }: OperationTree, { fromStep, fromStart }: RetryChoices): Placed | undefined {
  if (fromStart) return operations[0];
  if (fromStep === undefined) return undefined;
  const chosen = operations.find(({ id, name, virtual }) => !virtual && [name, id].includes(fromStep));
  if (chosen) return chosen;
  throw new RefusalError('UNKNOWN_STEP', `The task has no step named ${JSON.stringify(fromStep)}.`);
}

/** Has `selection` ask the questions again if they must be, and describes all the work that it leaves out. */
function legacyOf(
  entries: readonly Entry[],
  tree: OperationTree,
  selection: Selection,
  chosen: Placed | undefined,
  choices: RetryChoices,
): Legacy {
  const inherited = Inheritance.of(entries) ?? new Inheritance({ work: [], answers: {} });
  const begun = new Map<Placed, EarlierWork>();
  for (const operation of tree.operations) {
    if (operation.type !== 'STEP' && operation.type !== 'CHAINED_INVOKE') continue;
    const earlier = inherited.take(operation.id, operation);
    // A result from an earlier task is not lost because a cancellation overtook its copy.
    const result = !inherited.diverged && operation.ended > tree.cancelledAt ? earlier.result : undefined;
    begun.set(operation, { ...describe(operation, earlier), result });
  }
  const unreached = [...inherited.untaken].map((work) => (inherited.diverged ? { ...work, result: undefined } : work));
  const isChosen = (operation: Placed): boolean => selection.dropped.get(operation) === 'chosen';
  const repeated = new Set([
    ...[...begun].flatMap(([operation, work]) => (isChosen(operation) ? work : [])),
    ...(chosen ? unreached : []),
  ]);
  if (choices.answersSpent || [...repeated].some((work) => needsNewAnswers(work, choices))) selection.askAgain();

  const answers = inherited.diverged ? {} : { ...inherited.answers };
  for (const [operation, reason] of selection.dropped) {
    if (reason === 'answer' && isAnswer(operation))
      answers[operation.id] = answerPrint(operation.type, operation.value);
  }
  const names = new Map<string, number>();
  const nameOf = ({ id, name }: EarlierWork): string => `${scopeOf(id)} ${name}`;
  for (const work of [...unreached, ...begun.values()]) names.set(nameOf(work), (names.get(nameOf(work)) ?? 0) + 1);

  const work = [...unreached];
  for (const [operation, each] of begun) {
    const reason = selection.dropped.get(operation);
    // A step that is kept matters only to a later retry, and only if its key is not the one that its place gives.
    if (reason === undefined && each.keyId === each.id) continue;
    each.movable = (each.name !== undefined && names.get(nameOf(each)) === 1) || undefined;
    if (reason === 'answer' && each.succeeded) each.result = { value: operation.value };
    // Without a name, clean-up cannot be told from the step that takes its place once nothing fails.
    if (reason === 'aftermath' && each.succeeded && each.name === undefined) each.retired = true;
    // A provider that knew the key would not pass on the new callback's id.
    if (reason !== undefined && operation.parent?.subType === 'WaitForCallback') each.keyId = freshKeyId(each, choices);
    work.push(each);
  }
  return { work: work.map((each) => (repeated.has(each) ? restarted(each, choices) : each)), answers };
}

function describe({ id, type, name, status, target, atMostOnce, attempts }: Placed, earlier: EarlierWork): EarlierWork {
  const children = target === undefined ? undefined : [{ taskId: target }, ...(earlier.children ?? [])];
  // A step that only waited for its throttle has done nothing.
  const started = type !== 'STEP' || attempts.length > 0 || earlier.started;
  return {
    ...{ id, type, name, keyId: earlier.keyId, started, atMostOnce },
    succeeded: status === 'SUCCEEDED' || undefined,
    children: children?.slice(0, MAX_EARLIER_CHILDREN),
  };
}

/** An owner repeats nothing on the strength of an old answer. Nobody does so for a step that runs at most once. */
function needsNewAnswers({ type, succeeded, started, atMostOnce }: EarlierWork, { operator }: RetryChoices): boolean {
  return operator ? Boolean(atMostOnce && started) : succeeded === true || type === 'CHAINED_INVOKE';
}

/** Only an operator can have an effect happen again. Work whose outcome is unknown keeps its key even then. */
function restarted(work: EarlierWork, choices: RetryChoices): EarlierWork {
  const { operator } = choices;
  const restart = operator ? 'operator' : 'owner';
  const again: EarlierWork = {
    ...work,
    result: undefined,
    children: work.children?.map((child) => ({ ...child, restart })),
  };
  if (!operator) return again;
  return {
    ...again,
    started: undefined,
    succeeded: undefined,
    keyId: work.succeeded ? freshKeyId(work, choices) : work.keyId,
  };
}

function freshKeyId({ id }: EarlierWork, { taskId }: RetryChoices): string {
  return `${id} ${taskId}`;
}
