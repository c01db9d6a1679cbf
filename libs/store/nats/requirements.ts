import type { JetStreamAccountStats } from '@nats-io/jetstream';
import type { ServerInfo } from '@nats-io/transport-node';
import { Names } from '../names.js';
import { pause } from '../retrying.js';
import { allowanceOf, type Allowance } from './allowance.js';
import { API_CODES, LIMITS } from './api-error.js';
import type { JetStreamApi } from './api.js';
import { NoResponderError } from './requests.js';

/** A `problem` keeps services from starting, or loses data. */
export interface Finding {
  level: 'problem' | 'warning';
  message: string;
}

export interface Target {
  api: JetStreamApi;
  server: (ServerInfo & { domain?: string }) | undefined;
  namespace: string;
  replicas: number;
}

/** A leaf node that has just started needs a moment to reach its hub. */
const LINK_TRIES = 8;
const LINK_PAUSE_MS = 250;
/** A full log segment stays until its last task is removed, so the next ones need room beside it. */
const SPARE_STREAMS = 4;

const NO_STORAGE_LIMIT =
  "The NATS account has no storage limit. A cluster that reaches the servers' max_file_store answers nothing, not even " +
  "a delete. Give Taskreel an account whose max_file is below it, as cluster-limited.conf does, or set the gateway's --max-storage.";

export const problem = (message: string): Finding => ({ level: 'problem', message });
export const warning = (message: string): Finding => ({ level: 'warning', message });

/**
 * The checks that are cheap enough for every start: one request, and one more if the account limits its streams. They
 * change nothing. `allowance` is absent if JetStream cannot be used at all.
 */
export async function checkRequirements(target: Target): Promise<{ findings: Finding[]; allowance?: Allowance }> {
  const version = target.server?.version ?? '0';
  const isBelow = (least: string): boolean => version.localeCompare(least, 'en', { numeric: true }) < 0;
  if (isBelow('2.14')) return { findings: [problem(`NATS ${version} is too old: Taskreel needs 2.14 or later.`)] };
  const account = await accountOf(target);
  if (typeof account === 'string') return { findings: [problem(account)] };
  const allowance = allowanceOf(account, target.replicas);
  if (!allowance) return { findings: [problem(LIMITS.tier)] };

  const findings = await checkStreamCount(target, allowance);
  if (allowance.requiresMaxBytes) findings.push(problem(LIMITS.maxBytes));
  if (allowance.limitBytes === undefined && target.server?.cluster) findings.push(warning(NO_STORAGE_LIMIT));
  if (isBelow('2.14.4')) {
    findings.push(warning(`NATS ${version} is fine for development. Use 2.14.4 or later in production.`));
  }
  return { findings, allowance };
}

/** A namespace has no underscore, so no other's names begin the same way. */
export function isOwnStream(namespace: string, stream: string): boolean {
  return stream.startsWith(`${namespace}_`) || stream.startsWith(`KV_${namespace}_`);
}

/** Every page of one of JetStream's lists of streams. */
export async function listed<Item>(api: JetStreamApi, call: 'STREAM.NAMES' | 'STREAM.LIST'): Promise<Item[]> {
  const items: Item[] = [];
  for (;;) {
    const page = await api.call<{ total: number; streams: Item[] | null }>(call, { offset: items.length });
    if (!page?.streams?.length || items.push(...page.streams) >= page.total) return items;
  }
}

/** The account, or why there is none. */
async function accountOf({ api, server }: Target): Promise<JetStreamAccountStats | string> {
  for (let tries = 1; tries <= LINK_TRIES; tries++) {
    try {
      const account = await api.call<JetStreamAccountStats>('INFO', undefined, [API_CODES.notEnabledForAccount]);
      if (account) return account;
      if (server?.jetstream) return 'The NATS account may not use JetStream. Give it `jetstream: enabled`.';
    } catch (error) {
      const ownIsStarting = server?.jetstream && (api.domain === undefined || api.domain === server.domain);
      if (!(error instanceof NoResponderError) || ownIsStarting) throw error;
    }
    await pause(LINK_PAUSE_MS);
  }
  return api.domain === undefined
    ? 'The NATS server runs without JetStream. Start it with -js or, on a leaf node, name the JetStream domain with --nats-domain.'
    : `No JetStream answers in the domain "${api.domain}". Check --nats-domain, and the leaf node's link.`;
}

async function checkStreamCount({ api, namespace }: Target, { streams, maxStreams }: Allowance): Promise<Finding[]> {
  if (maxStreams === Infinity) return [];
  const own = (await listed<string>(api, 'STREAM.NAMES')).filter((name) => isOwnStream(namespace, name));
  const places = new Names(namespace).places.map(({ name }) => name);
  const segments = own.filter((name) => !places.includes(name)).length;
  const needed = Math.max(0, streams - own.length) + places.length + Math.max(1, segments);
  const advice = `Raise its max_streams from ${maxStreams} to ${needed + SPARE_STREAMS} or more.`;
  if (needed > maxStreams && (segments === 0 || places.some((name) => !own.includes(name)))) {
    return [problem(`The NATS account has no room for Taskreel's ${places.length + 1} streams. ${advice}`)];
  }
  if (needed + SPARE_STREAMS <= maxStreams) return [];
  return [warning(`The NATS account has little room for the streams that logs move on to as they grow. ${advice}`)];
}
