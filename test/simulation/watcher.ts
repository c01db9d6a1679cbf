import { HttpError } from '../../services/gateway/http-error.js';
import { parseCursor } from '../../services/gateway/streams/cursor.js';
import type { Installation } from './installation.js';
import type { Life } from './ledger.js';
import type { World } from './world.js';

/** A client that follows a task to its end, dropping off now and then and resuming at any gateway from its cursor. */
export async function watch(world: World, installation: Installation, life: Life): Promise<void> {
  const { random } = world;
  const { id } = life.record;
  let seen = 0;
  let connection = 0;
  let strayed = false;

  function see(json: string): void {
    const { eventId, type, payload } = JSON.parse(json);
    // A known limit: a gateway that heard nothing of a task's life takes a stale writer's claim for its start.
    if (!strayed && seen === 0 && life.strays.has(Number.parseInt(eventId))) {
      strayed = true;
      world.count(`${type} seen after a purge`);
    }
    if (strayed) return;
    const [got, due] = [{ id: eventId, type, payload }, life.events[seen++]].map((event) => JSON.stringify(event));
    const promise = due === undefined ? 'invariant 1' : 'invariant 4';
    world.check(got === due, promise, () => `a client of ${life.name} got ${got} in place of ${due}`);
    world.count('event seen');
  }

  for (let outcome = 'dropped'; outcome !== 'ended';) {
    outcome = await installation
      .request(async ({ store, tails }) => {
        const mine = ++connection;
        const task = await store.tasks.get(id);
        if (task?.life !== life.record.life) return 'gone';
        const cursor = parseCursor(life.events[seen - 1]?.id);
        const from = seen;
        const follower = await tails!.follow(task, cursor);
        return new Promise<string>((resolve) => {
          const drop = () => (follower.stop(), resolve('dropped'));
          if (seen !== from) return drop();
          setTimeout(drop, random.chance(0.5) ? random.span(5000) : 5000);
          follower.run({
            congested: false,
            deliver(batch, first) {
              for (const json of batch.json.slice(first)) {
                if (mine !== connection) return drop();
                see(json);
                if (random.chance(0.1)) return drop();
              }
            },
            finish: (error) => resolve(error ? 'gone' : 'ended'),
          });
        });
      })
      .catch((error) =>
        error instanceof HttpError && [404, 410].includes(error.status) ? 'gone' : Promise.reject(error),
      );
    if (strayed) return;
    if (outcome !== 'gone') continue;
    // Only retention and deletion may cut a client short.
    const removable = life.record.end ?? life.record.deleted;
    return world.check(removable, 'invariant 4', () => `a client was told that ${life.name} is gone`);
  }
  const whole = life.terminal && seen === life.events.length;
  world.check(whole, 'invariant 4', () => `a client of ${life.name} saw ${seen} of ${life.events.length} events`);
}
