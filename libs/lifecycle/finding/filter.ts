import type { TaskFilter } from '../../../protocol/tasks.js';
import { EVERY_KEY, keyAt, parseKind, shortHash, type Kind, type RowFilter } from '../../core/search-row.js';
import type { CatalogView } from '../../store/catalog.js';

export const isEnded = ({ status }: Kind): boolean => status !== 'ACCEPTED' && status !== 'RUNNING';

/** A pause and a missing worker are facts about a type, so they are taken from the catalog when someone asks. */
export function rowFilterOf(filter: TaskFilter, catalog: CatalogView): RowFilter {
  const { status, errorCode, waitingOn, createdAfter, createdBefore, endedAfter, endedBefore } = filter;
  const hash = (text: string | undefined): string | undefined => (text === undefined ? undefined : shortHash(text));
  const type = hash(filter.taskType);
  const byEnd = (endedAfter ?? endedBefore) !== undefined;
  const waits = waitingOn && waitTest(waitingOn, catalog);
  const matches = (kind: Kind): boolean =>
    (status === undefined || kind.status === status) &&
    (type === undefined || kind.type === type) &&
    (errorCode === undefined || kind.errorCode === errorCode) &&
    (!byEnd || isEnded(kind)) &&
    (!waits || (!isEnded(kind) && waits(kind)));
  const known = new Map<string, boolean>();
  return {
    keys: [
      createdAfter ? keyAt(Date.parse(createdAfter)) : EVERY_KEY[0],
      createdBefore ? keyAt(Date.parse(createdBefore)) : EVERY_KEY[1],
    ],
    ended: byEnd
      ? [endedAfter ? Date.parse(endedAfter) : 0, endedBefore ? Date.parse(endedBefore) : Infinity]
      : undefined,
    kind(text) {
      const result = known.get(text) ?? matches(parseKind(text));
      known.set(text, result);
      return result;
    },
    owner: hash(filter.ownerId),
    conversation: hash(filter.conversationId),
    tag: hash(filter.tag),
  };
}

function waitTest(waitingOn: NonNullable<TaskFilter['waitingOn']>, catalog: CatalogView): (kind: Kind) => boolean {
  if (waitingOn === 'question') return (kind) => kind.asking;
  if (waitingOn === 'paused') {
    const paused = new Set([...catalog.paused.keys()].map(shortHash));
    return (kind) => kind.status === 'ACCEPTED' && paused.has(kind.type);
  }
  const versions = [...catalog.types.values()].flat().filter(({ workers }) => workers > 0);
  const served = new Set(versions.map(({ type, version }) => shortHash(type) + shortHash(version)));
  return (kind) => kind.mismatch || !served.has(kind.type + kind.version);
}
