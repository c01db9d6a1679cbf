import { FormatError } from '../../core/errors.js';
import { FORMAT } from '../../core/format.js';
import { pause } from '../retrying.js';
import { UPGRADE_STEPS, type Installation } from './steps.js';

const KEY = 'format';
/** Longer than a service takes to find a broker that has just come back. */
const SECOND_LOOK_MS = 750;

/** Like every record it carries its format as `v`, so an older service that reads it refuses to start. */
interface FormatRecord {
  v?: number;
  /** The names of the upgrade steps that need not run again. */
  done?: string[];
}

/**
 * Brings an installation to this release's format, around `createStreams`. Throws `FormatError`, having changed nothing,
 * on newer data, and on older data that older services are still at work on.
 */
export async function upgrade(
  installation: Installation,
  createStreams: () => Promise<void>,
  tell: (message: string) => void,
): Promise<void> {
  const formats = installation.catalog.bucket<FormatRecord>();
  let { record } = await formats.create(KEY, { v: FORMAT, done: Object.keys(UPGRADE_STEPS) });
  const isOlder = (): boolean => (record.v ?? FORMAT) < FORMAT;
  if (isOlder()) {
    const atWork = await formatOneIsAtWork(installation);
    // This comes before any other change, so that no older service can start on data that is half upgraded.
    const shutOut = (current: typeof record): typeof record | undefined =>
      !atWork && current.v !== FORMAT ? { ...current, v: FORMAT } : undefined;
    record = (await formats.update(KEY, shutOut)) ?? record;
    if (isOlder()) throw stillAtWork();
  }
  await createStreams();
  const pending = Object.entries(UPGRADE_STEPS).filter(([name]) => !record.done?.includes(name));
  if (pending.length === 0) return;
  tell(`Upgrading the stored data to format ${FORMAT}.`);
  for (const [name, step] of pending) {
    await step(installation);
    await formats.update(KEY, ({ done = [], ...current }) =>
      done.includes(name) ? undefined : { ...current, done: [...done, name] },
    );
  }
  tell(`The stored data has format ${FORMAT}.`);
}

async function formatOneIsAtWork({ broker, names, catalog }: Installation): Promise<boolean> {
  // Someone listens to every subject, as `nats sub '>'` does, so only the workers' own records can tell.
  if (await broker.hasListeners(names.readersUpTo(0))) return (await catalog.view()).workers.length > 0;
  if (await broker.hasListeners(names.readersUpTo(1))) return true;
  await pause(SECOND_LOOK_MS);
  return broker.hasListeners(names.readersUpTo(1));
}

function stillAtWork(): FormatError {
  return new FormatError(
    `Services of an older Taskreel are still at work on this data, and cannot read format ${FORMAT}. Nothing was changed. ` +
      'Stop every older gateway, orchestrator, worker and retention service, and every app that embeds one, then start this again.',
  );
}
