// An entry of a conversation's line is given up if its record does not come. Whoever decides that may stall before the
// entry is removed, while the record lands and the turn starts. So the doubt is stored first and the record looked for
// after it. A turn that finds no doubt is then safe, and if it finds one, the first answer to be written stands.
import type { WaitingTurn } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';

/** Far longer than a removal can be under way. */
const REMEMBERED_MS = 3_600_000;

interface Doubt {
  state: 'open' | 'kept' | 'lost';
}

const keyOf = ({ task, place }: WaitingTurn): string => `doubt.${task.life}.${place}`;

/** Resolves true if the entry may be removed, since its turn will never start from it. */
export async function giveUpPlace(store: Store, turn: WaitingTurn): Promise<boolean> {
  const doubts = store.catalog.bucket<Doubt>();
  const key = keyOf(turn);
  for (;;) {
    let doubt = await doubts.read(key);
    if (doubt?.state === 'lost') return true;
    if (doubt?.state !== 'open')
      doubt = await doubts.write(key, { state: 'open' }, doubt?.revision ?? 0, REMEMBERED_MS);
    if (await store.tasks.find(turn.task)) return false;
    if (doubt && (await doubts.write(key, { state: 'lost' }, doubt.revision, REMEMBERED_MS))) return true;
  }
}

/** For a turn whose record has been seen. Resolves true if its entry can no longer be given up, false if it has been. */
export async function keepPlace(store: Store, turn: WaitingTurn): Promise<boolean> {
  const doubts = store.catalog.bucket<Doubt>();
  const key = keyOf(turn);
  for (;;) {
    const doubt = await doubts.read(key);
    if (doubt?.state !== 'open') return doubt?.state !== 'lost';
    if (await doubts.write(key, { state: 'kept' }, doubt.revision, REMEMBERED_MS)) return true;
  }
}
