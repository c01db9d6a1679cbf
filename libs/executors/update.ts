import { z } from 'zod';
import { messageLevel } from '../../protocol/events.js';
import { ExecutorError } from './executor-error.js';

const KINDS = ['progress', 'message', 'output', 'reset', 'completed', 'failed', 'cancelled'];

/** Other languages write `null` for a field that is absent. */
function absentOr<Schema extends z.ZodType>(schema: Schema): z.ZodOptional<z.ZodPreprocess<z.ZodOptional<Schema>>> {
  return z.preprocess((value) => value ?? undefined, schema.optional()).optional();
}

const text = absentOr(z.string());

const updateSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('progress'), progress: z.number().min(0).max(100), stage: text, message: text }),
  z.object({ kind: z.literal('message'), message: z.string(), level: absentOr(messageLevel) }),
  z
    .object({ kind: z.literal('output'), name: text, group: text, text, data: z.unknown().optional() })
    .refine((update) => (update.text === undefined ? update.data !== undefined : update.data == null), {
      message: 'expected either "text" or "data"',
    }),
  z.object({ kind: z.literal('reset'), group: text }),
  z.object({ kind: z.literal('completed'), result: z.unknown().optional() }),
  z.object({ kind: z.literal('failed'), message: z.string(), code: text, retryable: absentOr(z.boolean()) }),
  z.object({ kind: z.literal('cancelled'), reason: text }),
]);

/** One piece of news from work that runs elsewhere. The last three kinds end the task. */
export type ExecutorUpdate =
  | { kind: 'progress'; progress: number; stage?: string; message?: string }
  | { kind: 'message'; message: string; level?: 'info' | 'warning' | 'debug' }
  | { kind: 'output'; name?: string; group?: string; text?: string; data?: unknown }
  | { kind: 'reset'; group?: string }
  | FinalUpdate;

export type FinalUpdate =
  | { kind: 'completed'; result?: unknown }
  | { kind: 'failed'; message: string; code?: string; retryable?: boolean }
  | { kind: 'cancelled'; reason?: string };

export function isFinalUpdate(update: ExecutorUpdate): update is FinalUpdate {
  return update.kind === 'completed' || update.kind === 'failed' || update.kind === 'cancelled';
}

/** Checks an update that came from outside. An unknown kind is an error, so that no event is ever invented. */
export function parseUpdate(value: unknown): ExecutorUpdate {
  const parsed = updateSchema.safeParse(value);
  if (parsed.success) return parsed.data;
  throw new ExecutorError(describeFault(value, parsed.error), { code: 'EXECUTOR_PROTOCOL_ERROR', retryable: false });
}

function describeFault(value: unknown, error: z.ZodError): string {
  const kind = typeof value === 'object' && value !== null && 'kind' in value ? value.kind : undefined;
  if (typeof kind !== 'string') return 'An update must be an object with a "kind".';
  if (!KINDS.includes(kind)) {
    return `Unknown update kind ${JSON.stringify(kind.slice(0, 80))}. The kinds are ${KINDS.join(', ')}.`;
  }
  const faults = error.issues.map(({ path, message }) => [...path, message].join(': '));
  return `Invalid "${kind}" update: ${faults.join('; ')}.`;
}
