import { createHash } from 'node:crypto';

/** Each purpose has a sequence of its own, so the choices do not depend on timing. */
export function randomFor(seed: number, purpose: string) {
  let draws = 0;
  const below = (bound: number) =>
    createHash('sha256').update(`${seed} ${purpose} ${draws++}`).digest().readUInt32BE() % bound;
  return { below, pick: <Item>(items: readonly Item[]) => items[below(items.length)]! };
}

export type Random = ReturnType<typeof randomFor>;
