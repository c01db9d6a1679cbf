import { isRowKey, keyOf, rowOf, type TaskRecord } from '../../../libs/core/index.js';
import { defineTask, TaskError } from '../../../libs/durable/index.js';
import { answerQuestion, listTasks } from '../../../libs/lifecycle/index.js';
import type { Stored } from '../../../libs/store/broker.js';
import { SearchIndex } from '../../../libs/store/index.js';
import type { Change } from '../../../libs/store/search/node.js';
import { Trees } from '../../../libs/store/search/trees.js';
import type { TaskFilter } from '../../../protocol/tasks.js';
import type { Life } from '../ledger.js';
import type { Part, Scenario } from '../scenario.js';
import type { Scene } from '../scene.js';
import { replace } from '../virtual-globals.js';

const OWNER = 'frida';
const FATES = ['complete', 'fail', 'ask', 'ask'] as const;

const sought = defineTask({
  type: 'sought',
  async run({ fate }: { fate: (typeof FATES)[number] }, ctx) {
    if (fate === 'fail') throw new TaskError('It was told to.', { code: 'TOLD_TO' });
    if (fate === 'ask') await ctx.suspend('review', { reasonCode: 'review', allowedActions: ['approve'] });
  },
});

const FILTERS: [TaskFilter, (task: TaskRecord, life: Life) => boolean][] = [
  [{ status: 'RUNNING' }, ({ status }) => status === 'RUNNING'],
  [{ status: 'COMPLETED' }, ({ status }) => status === 'COMPLETED'],
  [{ taskType: 'sought' }, ({ type }) => type === 'sought'],
  [{ tag: 'ask' }, ({ tags }) => tags?.includes('ask') === true],
  [
    { ownerId: OWNER, errorCode: 'TOLD_TO' },
    // Faults can fail any task with another code, such as TOO_MANY_CRASHES.
    ({ ownerId, status }, { terminal }) =>
      ownerId === OWNER && status === 'FAILED' && terminal?.payload.code === 'TOLD_TO',
  ],
  [{ ownerId: OWNER, status: 'RUNNING' }, ({ ownerId, status }) => ownerId === OWNER && status === 'RUNNING'],
];

const parsed = new WeakMap<Stored, any>();

/** The index is checked at each of its writes, and most of what it is checked against has not changed since the last. */
function parseOnce(stored: Stored) {
  if (!parsed.has(stored)) parsed.set(stored, { ...JSON.parse(String(stored.data)), revision: stored.sequence });
  return parsed.get(stored);
}

/** The records that the registry holds now, by task. */
function records({ server, ledger }: Scene): Map<string, TaskRecord> {
  const { name, prefix } = ledger.names.registry;
  const all = server.stream(name).select(`${prefix}>`).map<TaskRecord>(parseOnce);
  return new Map(all.filter(({ deleted }) => !deleted).map((task) => [task.id, task]));
}

/** Follows a tree from its root in the broker's own memory. */
function rowsOfAll(scene: Scene, key = 'root.all'): any[] {
  const { server, ledger } = scene;
  const { name, prefix } = ledger.names.search;
  const [stored] = server.stream(name).select(prefix + key);
  if (!stored) return key === 'root.all' ? [] : [{ key: `the missing ${key}` }];
  const { rows, branches } = parseOnce(stored).node;
  return rows ?? branches.flatMap((branch: any) => rowsOfAll(scene, `node.${branch.node}`));
}

/** Checks the search index, and what the filters give, against the records. */
export const finding: Scenario = {
  outcomes: ['index checked', 'index with branches', 'filter checked', 'answered from the inbox'],
  join(scene) {
    const { world, ledger, installation } = scene;
    const { random } = world;
    const { search } = ledger.names;

    /** Every record up to the position has its row. A write that moves the position vouches for that. */
    function checkIndex(position: number): void {
      const rows = new Map(rowsOfAll(scene).map((row) => [row.key, row]));
      const keys = [...rows.keys()];
      const sound = keys.every((key, at) => isRowKey(key) && (at === 0 || keys[at - 1] < key));
      world.check(sound, 'search', () => `the tree holds ${keys.join(', ')}`);
      for (const task of records(scene).values()) {
        const row = rows.get(keyOf(task));
        // Retention takes an ended task's row before its record.
        if (task.revision > position || (!row && isPurged(task))) continue;
        const agrees = row?.revision === task.revision && row.kind === rowOf(task).kind;
        world.check(agrees, 'search', () => `${task.id} is ${task.status} and its row is ${JSON.stringify(row)}`);
        world.count('index checked');
      }
    }

    function isPurged(task: TaskRecord): boolean {
      const stream = scene.server.streams.get(ledger.names.segmentName(task.segment));
      return task.end !== undefined && !stream?.messages.has(task.end.sequence);
    }

    /** A task that did not change during the listing is in it if, and only if, it matches. */
    async function checkFilter([filter, matches]: (typeof FILTERS)[number]): Promise<void> {
      const before = records(scene);
      const listed: string[] = [];
      for (let cursor: string | null | undefined; cursor !== null;) {
        const query = { ...filter, limit: 3, cursor };
        const page = await installation.request(({ store }) => listTasks(store, query));
        listed.push(...page.tasks.map(({ id }) => id));
        cursor = page.nextCursor;
      }
      for (const task of records(scene).values()) {
        if (before.get(task.id)?.revision !== task.revision || isPurged(task)) continue;
        const times = listed.filter((id) => id === task.id).length;
        const describe = () => `${JSON.stringify(filter)} gave the ${task.status} ${task.id} ${times} times`;
        world.check(times === Number(matches(task, ledger.lives.get(task.life)!)), 'search', describe);
        world.count('filter checked');
      }
    }

    /** Nobody else answers these, so one that never reaches the inbox never ends. */
    async function answerFromInbox(life: Life): Promise<void> {
      while (!life.terminal) {
        await world.sleep(1000);
        const query = { ownerId: OWNER, waitingOn: 'question', limit: 50 } as const;
        const { questions } = await installation.request(({ store }) => listTasks(store, query));
        for (const { question } of questions.get(life.record.id) ?? []) {
          const answer = { clientActionId: 'inbox', suspendId: question.suspendId, actionType: 'approve' };
          await scene.act(life, (store, task) => answerQuestion(store, task, answer, () => undefined));
          world.count('answered from the inbox');
        }
      }
    }

    const onStored: Part['onStored'] = ({ subject, data }) => {
      if (subject === `${search.prefix}position.registry`) checkIndex(JSON.parse(String(data)).sequence);
      if (subject.startsWith(`${search.prefix}node.`)) world.count('index with branches');
    };
    const keeps = (subject: string) => subject.startsWith(`${search.prefix}position.`);
    if (!random.chance(0.25)) return { onStored, keeps };

    const asking: Life[] = [];
    return {
      ...{ onStored, keeps, tasks: [sought] },
      play: () =>
        Promise.all(
          FATES.map(async (fate, index) => {
            await world.sleep(random.span(5000));
            const request = { ownerId: OWNER, clientRequestId: `sought${index}`, type: 'sought', tags: [fate] };
            const life = await scene.create({ ...request, input: { fate } });
            if (fate === 'ask') asking.push(life);
            await world.sleep(random.span(8000));
            await checkFilter(random.pick(FILTERS));
          }),
        ),
      async whenCalm() {
        for (const filter of FILTERS) await checkFilter(filter);
        await Promise.all(asking.map(answerFromInbox));
      },
      explains: ({ record }, { payload }) => record.ownerId === OWNER && payload.code === 'TOLD_TO',
    };
  },
  sabotages: {
    'index-misses-ends': {
      breaks: 'search',
      plant() {
        const { put } = SearchIndex.prototype;
        return replace(SearchIndex.prototype, {
          put(this: SearchIndex, tasks: TaskRecord[]) {
            return put.call(
              this,
              tasks.filter(({ end }) => !end),
            );
          },
        });
      },
    },
    'tags-not-indexed': {
      breaks: 'search',
      plant() {
        const { change } = Trees.prototype;
        return replace(Trees.prototype, {
          change(this: Trees, tree: string, changes: Change[]) {
            return change.call(this, tree, tree.startsWith('tag.') ? [] : changes);
          },
        });
      },
    },
  },
};
