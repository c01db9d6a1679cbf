import { SignalBacklog } from '../../../libs/core/long-tasks/signal-backlog.js';
import { emptyState, fold, type TaskRef, type TaskState } from '../../../libs/core/index.js';
import { defineTask, type DurableContext } from '../../../libs/durable/index.js';
import { sendSignal } from '../../../libs/lifecycle/index.js';
import type { Store } from '../../../libs/store/index.js';
import { TaskJournal } from '../../../services/executor-worker/task-journal.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';
import { alterCommits } from './log.js';

const { idFor } = TaskJournal.prototype;
const retryStrategy = () => ({ shouldRetry: true, delay: { milliseconds: 1 } });

interface Progress {
  notes: number[];
  generation: number;
}

/** What a reader may rely on, whether or not it began at a summary. */
const facts = ({ inputIds, signals, lastEvent, summary, replay, bytes, startedFormat, ...rest }: TaskState): string =>
  JSON.stringify([{ ...rest }, [...rest.open], [...rest.children], lastEvent?.id, signals?.count], (_key, value) =>
    value?.constructor === Object
      ? Object.entries(value)
          .filter(([, it]) => it !== undefined)
          .sort()
      : value,
  );

async function foldedWhole({ log }: Store, task: TaskRef, upTo: number): Promise<TaskState> {
  const state = emptyState();
  while (state.head < upTo) fold(state, (await log.open(task, (await log.next(task, state.head + 1))!))!);
  return state;
}

/** A task continues after every signal or two, with a question left open, while more signals come. */
export const generations: Scenario = {
  outcomes: ['task continued', 'signal passed to a later generation', 'newer version taken up', 'summary compared'],
  join(scene) {
    const { world, ledger } = scene;
    const { random } = world;
    if (!random.chance(0.25)) return undefined;
    const [count, perGeneration, padding] = [random.between(3, 6), random.between(1, 2), random.pick([0, 1500])];
    const keys = new Map<string, number>();
    let life: Life | undefined;
    let waiting = 0;

    async function run({ notes, generation }: Progress, ctx: DurableContext): Promise<number[]> {
      const { version } = ctx.task;
      const noteKey = ({ idempotencyKey }: { idempotencyKey: string }): void => {
        const first = keys.get(idempotencyKey) ?? generation;
        keys.set(idempotencyKey, first);
        world.check(first === generation, 'generations', () => `${first} and ${generation} have one step key`);
      };
      // The two versions do not match, so a generation that changed version halfway would ask for help.
      await ctx.step(`work of version ${version}`, noteKey, { retryStrategy });
      if (generation === 1) void ctx.suspend('left open', { reasonCode: 'review', allowedActions: ['approve'] });
      for (let taken = 0; taken < perGeneration; taken++) {
        const [note] = await ctx.waitForSignal<[number]>('note');
        const due = notes.length < count ? notes.length : -1;
        world.check(
          note === due,
          'invariant 6',
          () => `generation ${generation} got signal ${note} in place of ${due}`,
        );
        if (note < 0) return notes;
        notes = [...notes, note];
      }
      return ctx.continueWith({ notes, generation: generation + 1 });
    }
    const send = (to: Life, note: number) =>
      scene.act(to, (store, task) =>
        sendSignal(store, task, { name: 'note', clientSignalId: `${note}`, payload: [note, 'x'.repeat(padding)] }),
      );
    const isOurs = ({ record }: Life) => record.type === 'endless';

    return {
      tasks: [1, 2].map((version) => defineTask({ type: 'endless', version, run })),
      async play() {
        const input = { notes: [], generation: 0 };
        life = await scene.create({ ownerId: 'judy', clientRequestId: 'endless', type: 'endless', input }, '1');
        for (let note = 0; note < count; note++) {
          await world.sleep(random.pick([0, 0, 2000]));
          await send(life, note);
        }
      },
      onEntry(of, entry) {
        if (!isOurs(of)) return;
        if (entry.kind === 'input' && entry.type === 'signal') waiting++;
        if (entry.kind === 'note' && entry.key === 'signal') waiting--;
        if (entry.kind !== 'note' || entry.key !== 'start') return;
        world.count('task continued');
        if (waiting > 0) world.count('signal passed to a later generation');
        if (JSON.parse(entry.value!).version) world.count('newer version taken up');
      },
      onEvent(of, { payload }) {
        const matches = !isOurs(of) || payload.reasonCode !== 'code_mismatch';
        world.check(matches, 'generations', () => `${of.name} changed its version within a generation`);
      },
      async whenCalm() {
        const ours = life!;
        await scene.act(ours, async (store, task) => {
          // It can be failed for the deaths of its workers, and then be removed under this read.
          if (ours.terminal) return;
          const short = await store.log.state(task);
          const [read, whole] = [facts(short), facts(await foldedWhole(store, task, short.head))];
          world.check(read === whole, 'summaries', () => `${ours.name} is ${read} by its summary, and ${whole}`);
          if (short.summary) world.count('summary compared');
        });
        await send(ours, -1);
        await ledger.until(ours, () => undefined);
      },
    };
  },
  sabotages: {
    'signals-dropped-at-continuation': {
      breaks: 'invariant 6',
      plant: () =>
        replace(SignalBacklog.prototype, {
          left: () => [],
        }),
    },
    'signals-repeated-at-continuation': {
      breaks: 'invariant 6',
      plant: () => replace(SignalBacklog.prototype, { spent: () => new Set() } as never),
    },
    'keys-without-generation': {
      breaks: 'generations',
      plant: () =>
        replace(TaskJournal.prototype, {
          idFor(this: TaskJournal, ...[kind, id]: Parameters<TaskJournal['idFor']>) {
            return idFor.call(this, kind, kind === 'idempotency' ? id.replace(/^\d+\./, '') : id);
          },
        }),
    },
    'summary-forgets': {
      breaks: 'summaries',
      plant: () =>
        alterCommits((draft) => ({
          ...draft,
          entries: draft.entries?.map((entry) =>
            entry.kind === 'note' && entry.id === 'summary'
              ? { ...entry, value: entry.value?.replace(/"claims":\d+/, '"claims":1') }
              : entry,
          ),
        })),
    },
  },
};
