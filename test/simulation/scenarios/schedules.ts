import { randomId, RefusalError, type ScheduleRecord } from '../../../libs/core/index.js';
import { defineTask } from '../../../libs/durable/index.js';
import { deleteSchedule, putSchedule, runSchedule, setSchedulePaused } from '../../../libs/lifecycle/index.js';
import { Bucket, Work, type Alarm, type Store } from '../../../libs/store/index.js';
import { Schedules } from '../../../libs/store/schedules/schedules.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

const OWNER = 'sam';
const IDS = ['a', 'b', 'c'];
const CAP = 2;

/** An owner puts more schedules than it may have, then edits, pauses and runs them while they tick. */
export const schedules: Scenario = {
  outcomes: ['schedule ticked', 'tick skipped for overlap', 'schedule run by hand', 'limit reached: schedules'],
  join(scene) {
    const { world, ledger, server, installation, storm } = scene;
    const { random } = world;
    if (!random.chance(0.2)) return undefined;
    const place = ledger.names.schedules;
    const through = <Answer>(serve: (store: Store) => Promise<Answer>) =>
      installation.request(({ store }) => serve(store));
    const stored = (): ScheduleRecord[] =>
      server
        .stream(place.name)
        .select(`${place.prefix}*.*`)
        .map(({ data }) => JSON.parse(String(data)));
    const started = new Map<string, Life[]>();
    const ticks = new Set<string>();

    async function put(id: string): Promise<void> {
      const timing = { expression: `*/${random.between(3, 6)} * * * * *`, timeZone: 'UTC' };
      const task = { type: 'scheduled', input: { seconds: random.pick([1, 5]) } };
      await through((store) =>
        putSchedule(store, { ownerId: OWNER, id, timing, task, overlap: 'skip', paused: false }, CAP),
      );
    }

    async function use(id: string): Promise<void> {
      const name = { ownerId: OWNER, id };
      for (let step = 0; step < 4; step++) {
        try {
          const action = step === 0 ? 'put' : random.pick(['put', 'run', 'run', 'pause']);
          if (action === 'put') await put(id);
          if (action === 'pause') await through((store) => setSchedulePaused(store, name, true));
          if (action === 'run') {
            const run = await through(async (store) => {
              const schedule = await store.schedules.get(name);
              return schedule && runSchedule(store, schedule, `run-${step}`);
            });
            if (run) world.count('schedule run by hand');
          }
        } catch (error) {
          if (!(error instanceof RefusalError)) throw error;
          const full = error.code === 'TOO_MANY_SCHEDULES' && stored().length === CAP;
          world.check(full || error.code === 'TASK_CONFLICT', 'cause', () => `${id} was refused: ${error.message}`);
          if (full) world.count('limit reached: schedules');
        }
        await world.sleep(random.span(6000));
      }
    }

    /** Whatever the faults did, each schedule that is not paused must still tick. */
    async function seeThemTick(): Promise<void> {
      const before = new Map(stored().map(({ id, lastTickAt }) => [id, lastTickAt]));
      await scene.eventually('schedules go on', () =>
        stored()
          .filter(({ id, paused, lastTickAt }) => !paused && lastTickAt === before.get(id))
          .map(({ id }) => `${id} has stopped`),
      );
      for (const id of IDS) await through((store) => deleteSchedule(store, { ownerId: OWNER, id }));
    }

    return {
      tasks: [defineTask({ type: 'scheduled', run: ({ seconds }: { seconds: number }, ctx) => ctx.wait({ seconds }) })],
      // A task is its tick's idempotency key, so it must be kept for longer than a process can stall.
      settings: { taskRetentionMs: storm.longestStallMs + 20_000 },
      play: () => Promise.all(IDS.map(use)),
      whenCalm: seeThemTick,
      onStored({ subject, data }) {
        if (!subject.startsWith(place.prefix)) return;
        world.check(stored().length <= CAP, 'limits', () => `${OWNER} has ${stored().length} schedules`);
        if (JSON.parse(String(data)).runs[0]?.skipped) world.count('tick skipped for overlap');
      },
      onCreated(life) {
        const { ownerId, payload, clientRequestId } = life.record;
        if (ownerId !== OWNER || !('value' in payload)) return;
        life.attended = true;
        const { scheduleId, scheduledAt } = payload.value.metadata as Record<string, string>;
        const run = `${scheduleId} ${/Z/.test(clientRequestId) ? scheduledAt : clientRequestId}`;
        world.check(!ticks.has(run), 'a tick fires once', () => `${run} started a second task`);
        ticks.add(run);
        if (run.endsWith('Z')) world.count('schedule ticked');
        const earlier = started.get(scheduleId!) ?? [];
        world.check(
          earlier.every(({ terminal }) => terminal),
          'no overlap',
          () => `${run} overlaps an earlier task`,
        );
        started.set(scheduleId!, [...earlier, life]);
      },
    };
  },
  sabotages: {
    'tick-without-its-key': {
      breaks: 'a tick fires once',
      plant: () =>
        replace(Schedules.prototype, {
          async read(this: Schedules, key: string) {
            const schedule: ScheduleRecord | undefined = await Bucket.prototype.read.call(this, key);
            if (schedule?.starting && !schedule.starting.manual) schedule.starting.requestId += randomId();
            return schedule;
          },
        }),
    },
    'schedule-without-timer': {
      breaks: 'schedules go on',
      plant() {
        const { arm } = Work.prototype;
        return replace(Work.prototype, {
          async arm(this: Work, alarm: Alarm) {
            if (alarm.kind !== 'schedule') await arm.call(this, alarm);
          },
        });
      },
    },
  },
};
