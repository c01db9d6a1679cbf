/** Which commit is meant. A sequence alone does not say: a broker that is put back gives it out again. */
export interface CommitPoint {
  sequence: number;
  at: number;
}

export function isSameCommit(one: CommitPoint, other: CommitPoint): boolean {
  return one.sequence === other.sequence && one.at === other.at;
}

/**
 * The number of a commit's first event. It comes from the commit's time, so that an id from a history that was lost does
 * not pass for one of the history that took its place. Format 1 counted from 0, and its ids stay as clients hold them.
 */
export function firstEventNumber({ at, v }: { at: number; v?: number }): number {
  return v === 1 ? 0 : (100_000 + (Math.floor(at) % 900_000)) * 1000;
}

export function eventId(sequence: number, header: { at: number; v?: number }, index: number): string {
  return `${sequence}-${firstEventNumber(header) + index}`;
}
