import { isDeepStrictEqual } from 'node:util';
import type { StreamConfig } from '@nats-io/jetstream';
import type { StreamSpec } from '../broker.js';

const DUPLICATE_WINDOW_MS = 10 * 60_000;

/** No stream has a limit of age or size: those would drop the start of a live task's log, or a pending timer. */
export function streamConfig(spec: StreamSpec, replicas: number): Partial<StreamConfig> {
  const common: Partial<StreamConfig> = {
    name: spec.name,
    subjects: spec.subjects,
    storage: 'file',
    num_replicas: replicas,
    allow_direct: true,
    allow_atomic: true,
    duplicate_window: DUPLICATE_WINDOW_MS * 1e6,
  };
  switch (spec.kind) {
    case 'log':
      return {
        ...common,
        // Never reached. With any such limit NATS halves its blocks to 4 MB, and a read of an old message loads one whole.
        max_msgs_per_subject: Number.MAX_SAFE_INTEGER,
        first_seq: spec.firstSequence,
        republish: spec.republish && { src: spec.republish.from, dest: spec.republish.to },
      };
    case 'bucket':
      return { ...common, max_msgs_per_subject: 1, discard: 'new', allow_msg_ttl: true };
    case 'queue':
      return { ...common, retention: 'workqueue', allow_msg_schedules: true, allow_rollup_hdrs: true };
  }
}

/** A stream's settings with this release's laid over them. Undefined if that changes nothing. */
export function updatedConfig(current: StreamConfig, spec: StreamSpec): StreamConfig | undefined {
  const { storage, first_seq, ...wanted } = streamConfig(spec, current.num_replicas);
  const updated = { ...current, ...JSON.parse(JSON.stringify(wanted)) };
  return isDeepStrictEqual(updated, current) ? undefined : updated;
}
