import type { JetStreamAccountStats, JetStreamUsageAccountLimits } from '@nats-io/jetstream';

/** What an account may use, and uses, for streams with one number of replicas. */
export interface Allowance {
  usedBytes: number;
  limitBytes?: number;
  streams: number;
  maxStreams: number;
  /** On each stream. */
  maxConsumers: number;
  requiresMaxBytes: boolean;
}

const orUnlimited = (limit: number): number => (limit > 0 ? limit : Infinity);

/** Undefined if the account has tiers, and none for `replicas`. */
export function allowanceOf(account: JetStreamAccountStats, replicas: number): Allowance | undefined {
  const tiers: Partial<Record<string, JetStreamUsageAccountLimits>> | undefined = account.tiers;
  const share = tiers ? tiers[`R${replicas}`] : account;
  if (!share) return undefined;
  const { limits } = share;
  return {
    usedBytes: share.storage,
    // Use counts every replica. So does an account's limit, but a tier's is for one copy.
    limitBytes: limits.max_storage > 0 ? limits.max_storage * (tiers ? replicas : 1) : undefined,
    streams: share.streams,
    maxStreams: orUnlimited(limits.max_streams),
    maxConsumers: orUnlimited(limits.max_consumers),
    requiresMaxBytes: Boolean(limits.max_bytes_required),
  };
}
