import { createHmac, hash, randomUUID } from 'node:crypto';

/** Stands for any text in a subject or key. JSON keeps the parts apart, and lone surrogates distinct. */
export function hashOf(...parts: readonly string[]): string {
  return hash('sha256', JSON.stringify(parts)).slice(0, 32);
}

const MAX_REMEMBERED = 1000;
const MAX_REMEMBERED_LENGTH = 256;
const remembered = new Map<string, string>();

/** `hashOf` for a name that comes up again and again, such as a type or an owner. */
export function hashOfName(name: string): string {
  let known = remembered.get(name);
  if (known) return known;
  known = hashOf(name);
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  if (name.length <= MAX_REMEMBERED_LENGTH) remembered.set(name, known);
  return known;
}

/** 122 random bits, safe in a subject or key. */
export function randomId(): string {
  return randomUUID().replaceAll('-', '');
}

export function taskIdFor(ownerId: string, clientRequestId: string): string {
  return `task_${hashOf(ownerId, clientRequestId)}`;
}

export function isTaskId(text: string): boolean {
  return /^task_[0-9a-f]{32}$/.test(text);
}

interface Secrets {
  life: string;
  secret: string;
  ownerId: string;
  retryOf?: { keySecret?: string };
}

function signed(task: Secrets, purpose: string, operationId: string): string {
  return createHmac('sha256', task.secret).update(`${purpose} ${operationId}`).digest('hex').slice(0, 32);
}

/** A task and all its retries make their idempotency keys from one secret. */
export function keySecretOf(task: Secrets): string {
  return task.retryOf?.keySecret ?? task.secret;
}

export function childRequestId(parent: Secrets, operationId: string): string {
  return `child_${signed(parent, 'child', operationId)}`;
}

/** The same on every claim of a task, and unguessable without its record. */
export function operationKey(
  task: Secrets,
  kind: 'question' | 'callback' | 'child' | 'idempotency',
  operationId: string,
): string {
  switch (kind) {
    case 'question':
      return `sus_${signed(task, kind, operationId)}`;
    case 'callback':
      return `cb_${task.life}${signed(task, kind, operationId)}`;
    case 'child':
      return taskIdFor(task.ownerId, childRequestId(task, operationId));
    case 'idempotency':
      return signed({ ...task, secret: keySecretOf(task) }, kind, operationId);
  }
}

/** A callback's id names the life of its task, so the id alone finds its record. */
export function lifeOfCallback(callbackId: string): string | undefined {
  return /^cb_([0-9a-f]{32})[0-9a-f]{32}$/.exec(callbackId)?.[1];
}

/** Equal for equal JSON values, whatever the order of their keys. */
export function fingerprint(value: unknown): string {
  const sorted = JSON.stringify(value, (_key, member: unknown) =>
    typeof member === 'object' && member !== null && !Array.isArray(member)
      ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
      : member,
  );
  return hash('sha256', sorted).slice(0, 32);
}
