import type { FollowUp } from './conversation/turn.js';
import { RefusalError } from './errors.js';
import { fingerprint, hashOf } from './ids.js';
import { inputField } from './input-field.js';
import type { TaskPayload, TaskRecord } from './task-record.js';

/** Who may start a type through the API. A task's own code may start any type as a child. */
export type TaskAccess = 'users' | 'operators' | 'tasks';

/** One version of a task type, as a worker announced it. */
export interface TaskType {
  type: string;
  version: string;
  /** `users` if absent. */
  access?: TaskAccess;
  inputSchema?: Record<string, unknown>;
  timeoutMs?: number;
  concurrency?: {
    limit: number;
    key?: string;
    onConflict?: 'queue' | 'reject' | 'replace';
    whileParked?: 'hold' | 'release';
  };
  cron?: { expression: string; timeZone?: string; input?: unknown };
  mcp?: McpTool;
  agent?: { followUp: FollowUp };
  firstAnnouncedAt: number;
  /** Set by retention on an older version with no worker. A worker's announcement clears it. */
  idleSince?: number;
}

export interface WorkerInfo {
  id: string;
  host: string;
  startedAt: number;
  slots: number;
  running: number;
  /** `typicalMs` is a moving average of how long this worker saw tasks take from start to completion. */
  serves: { type: string; version: string; typicalMs?: number }[];
}

const NUMBERED = /^v?\d{1,10}(\.\d+)*$/;
const COLLATOR = new Intl.Collator('en', { numeric: true });

/** Versions such as "2" and "1.10.0" compare as numbers. Others, such as commit hashes, by when they first appeared. */
export function newestFirst<Type extends TaskType>(versions: readonly Type[]): Type[] {
  const numbered = versions.every(({ version }) => NUMBERED.test(version));
  const byName = (a: Type, b: Type): number =>
    COLLATOR.compare(a.version.replace(/^v/, ''), b.version.replace(/^v/, ''));
  return versions
    .toSorted((a, b) => (numbered ? 0 : a.firstAnnouncedAt - b.firstAnnouncedAt) || byName(a, b))
    .reverse();
}

export function newestOf<Type extends TaskType>(versions: readonly Type[]): Type | undefined {
  return newestFirst(versions)[0];
}

/** The concurrency line of a new task. Tasks with nothing at the key's path share one line. */
export function lineFor(
  { type, concurrency, inputSchema }: TaskType,
  task: TaskPayload & { ownerId: string; conversationId?: string },
): TaskRecord['line'] {
  if (!concurrency) return undefined;
  const { key, limit, onConflict, whileParked } = concurrency;
  const rules = {
    limit,
    onConflict: onConflict === 'queue' ? undefined : onConflict,
    release: whileParked === 'release' || undefined,
  };
  if (key === undefined) return { id: hashOf(type), ...rules };
  if (key === 'conversation') {
    // Owners choose their conversations' ids, so two of them may use the same one.
    const { ownerId, conversationId } = task;
    return conversationId === undefined ? undefined : { id: hashOf(type, ownerId, conversationId), ...rules };
  }
  const value = key === 'owner' ? task.ownerId : inputField(task.input, key.split('.').slice(1), inputSchema);
  if (typeof value === 'object' && value !== null) {
    throw new RefusalError('INVALID_KEY', `The concurrency key "${key}" must be text, a number or a boolean.`);
  }
  return { id: hashOf(type, fingerprint([value == null ? null : String(value)])), ...rules };
}

/** How a task type appears to MCP hosts. */
export interface McpTool {
  /** Tells a model what the tool does and when to use it. */
  description: string;
  /** The task's type unless given. */
  name?: string;
  /**
   * `optional`, the default, gives a host with MCP's Tasks extension a handle and makes any other wait. `required`
   * refuses the others. `forbidden` makes every host wait, which saves a quick task a round of polling.
   */
  taskSupport?: 'optional' | 'required' | 'forbidden';
}

/** The gateway's own tools, for a task that outlasts the call that started it. */
export const CHECK_TOOL = 'check_task';
export const CANCEL_TOOL = 'cancel_task';

export function toolNameOf({ type, mcp }: { type: string; mcp?: McpTool }): string | undefined {
  return mcp && (mcp.name ?? type);
}
