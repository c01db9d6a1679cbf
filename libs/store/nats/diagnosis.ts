import type { StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { formatBytes } from '../../../protocol/format-bytes.js';
import type { Logger } from '../../process/logger.js';
import { BrokerLimitError, BrokerUnavailableError } from '../broker.js';
import { Names } from '../names.js';
import { NEARLY_FULL } from '../storage-gauge.js';
import type { Allowance } from './allowance.js';
import { LIMITS } from './api-error.js';
import { JetStreamApi } from './api.js';
import { connectToNats, type ConnectionSettings } from './connection.js';
import { Outbox } from './outbox.js';
import { Requests } from './requests.js';
import { checkRequirements, isOwnStream, listed, problem, warning, type Finding, type Target } from './requirements.js';
import { streamConfig } from './stream-config.js';

/** Checks a broker and account against what an installation needs. It changes nothing. */
export async function diagnose(
  settings: ConnectionSettings & { replicas: number },
  logger: Logger,
  signal: AbortSignal,
): Promise<Finding[]> {
  const connection = await connectToNats(settings, logger, signal);
  const requests = new Requests(connection, new Outbox(connection));
  const target = { ...settings, api: new JetStreamApi(requests, settings.natsDomain), server: connection.info };
  try {
    const { findings, allowance } = await checkRequirements(target);
    if (!allowance) return findings;
    const streams = await listed<StreamInfo>(target.api, 'STREAM.LIST');
    findings.push(
      ...(await checkNewStream(target)),
      ...checkStorage(allowance),
      ...streams.flatMap((stream) => checkStream(target, allowance, stream)),
    );
    return [...new Map(findings.map((finding) => [finding.message, finding])).values()];
  } finally {
    requests.close();
    await connection.close();
  }
}

/**
 * NATS tells a server's own limits only by refusing a stream. This asks for one with two settings that contradict each
 * other, which NATS notices after it has checked those limits, so none is ever made.
 */
async function checkNewStream({ api, namespace, replicas, server }: Target): Promise<Finding[]> {
  const standsAlone = server?.jetstream && !server.cluster && api.domain === undefined;
  const findings = replicas > 1 && standsAlone ? [problem(LIMITS.notClustered)] : [];
  const name = `${namespace}_doctor`;
  const config = streamConfig({ name, subjects: [`${namespace}.doctor`], kind: 'log' }, standsAlone ? 1 : replicas);
  try {
    await api.call(`STREAM.CREATE.${name}`, { ...config, deny_purge: true, allow_rollup_hdrs: true });
  } catch (error) {
    if (error instanceof BrokerLimitError) findings.push(problem(error.message));
    else if (!(error instanceof BrokerUnavailableError && error.message.includes('roll-ups'))) throw error;
  }
  return findings;
}

function checkStorage({ usedBytes, limitBytes }: Allowance): Finding[] {
  if (limitBytes === undefined || usedBytes < limitBytes * NEARLY_FULL) return [];
  const used = `${formatBytes(usedBytes)} of ${formatBytes(limitBytes)}`;
  return [
    problem(
      `The NATS account uses ${used}, so new tasks are refused. Raise its max_file, or shorten --task-retention.`,
    ),
  ];
}

function checkStream({ namespace, replicas }: Target, allowance: Allowance, { config, state }: StreamInfo): Finding[] {
  const { name, mirror } = config;
  if (mirror && config.mirror_direct && isOwnStream(namespace, mirror.name)) {
    return [
      warning(`The mirror ${name} answers reads meant for ${mirror.name}. They are asked again, which is slower.`),
    ];
  }
  if (!isOwnStream(namespace, name)) return [];
  const findings: Finding[] = [];
  for (const limit of ['max_age', 'max_msgs', 'max_bytes'] as const) {
    if (config[limit] > 0 && (limit === 'max_age' || config.discard === 'old')) {
      findings.push(problem(`The stream ${name} has a ${limit}, which drops the data of running tasks. Remove it.`));
    }
  }
  for (const [setting, harm] of harmfulSettings(config, name === new Names(namespace).work.name)) {
    findings.push(problem(`The stream ${name} has ${setting}, ${harm}.`));
  }
  if (config.num_replicas < replicas) {
    findings.push(
      warning(
        `The stream ${name} has num_replicas ${config.num_replicas}, not the ${replicas} of --replicas. Raise it.`,
      ),
    );
  }
  const maxConsumers = Math.min(allowance.maxConsumers, config.max_consumers > 0 ? config.max_consumers : Infinity);
  if (name === new Names(namespace).work.name && state.consumer_count >= maxConsumers * NEARLY_FULL) {
    const count = `${state.consumer_count} of ${maxConsumers}`;
    findings.push(
      warning(
        `The stream ${name} has ${count} consumers, and each new version of a task type needs one. Raise max_consumers.`,
      ),
    );
  }
  return findings;
}

/** What another tool may have set on a stream, and NATS accepts. */
function harmfulSettings(config: StreamConfig, isQueue: boolean): [setting: string, harm: string][] {
  const isLog = !isQueue && !config.name.startsWith('KV_');
  const perSubject = config.max_msgs_per_subject;
  const checks: [boolean | undefined, string, string][] = [
    [
      (isLog || isQueue) && perSubject > 0 && perSubject < Number.MAX_SAFE_INTEGER,
      'a max_msgs_per_subject',
      'which drops the data of running tasks. Remove it',
    ],
    [config.max_msg_size > 0, 'a max_msg_size', 'so a task with a larger write never goes on. Remove it'],
    [!config.allow_direct, 'no allow_direct', 'so it cannot be read. Turn it on'],
    [config.no_ack, 'no_ack', 'so no write is confirmed. Turn it off'],
    [Boolean(config.subject_transform), 'a subject_transform', 'so what is written may not be found. Remove it'],
    [
      config.sealed || config.deny_delete || config.deny_purge,
      'sealed, deny_delete or deny_purge',
      'so tasks cannot be removed. NATS cannot turn these off: restore an earlier backup',
    ],
  ];
  return checks.filter(([found]) => found).map(([, setting, harm]) => [setting, harm]);
}
