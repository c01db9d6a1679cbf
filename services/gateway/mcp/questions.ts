import type { ElicitRequestFormParams, ElicitResult } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Question, TaskRecord } from '../../../libs/core/index.js';
import { suspensionKey } from '../../../libs/lifecycle/index.js';
import type { Store } from '../../../libs/store/index.js';
import type { EventPayload } from '../../../protocol/events.js';
import type { TaskDetail, TaskWait } from '../../../protocol/tasks.js';
import { HttpError } from '../http-error.js';

/** The form's field for the choice among a question's actions. */
const ACTION_FIELD = 'actionType';
const REFUSING_ACTION = /^(reject|decline|deny|no)$/i;
const MAX_FORMS = 100;

const label = { title: z.string().optional(), description: z.string().optional() };
const options = z.array(z.string());

/** The kinds of field that a host can show. Keywords that it would not know are dropped; the gateway still checks them. */
const flatField = z.union([
  z.object({ ...label, type: z.literal('string'), enum: options, default: z.string().optional() }),
  z.object({
    ...label,
    type: z.literal('string'),
    minLength: z.number().optional(),
    maxLength: z.number().optional(),
    format: z.enum(['email', 'uri', 'date', 'date-time']).optional().catch(undefined),
    default: z.string().optional(),
  }),
  z.object({
    ...label,
    type: z.enum(['number', 'integer']),
    minimum: z.number().optional(),
    maximum: z.number().optional(),
    default: z.number().optional(),
  }),
  z.object({ ...label, type: z.literal('boolean'), default: z.boolean().optional() }),
  z.object({
    ...label,
    type: z.literal('array'),
    items: z.object({ type: z.literal('string'), enum: options }),
    minItems: z.number().optional(),
    maxItems: z.number().optional(),
    default: options.optional(),
  }),
]);

const objectSchema = z.object({
  type: z.literal('object'),
  properties: z.record(z.string(), z.unknown()).default({}),
  required: options.default([]),
});

/** One of the owner's open questions, as a host shows it. */
export interface Form {
  question: EventPayload<'TASK_SUSPENDED'>;
  params: ElicitRequestFormParams;
}

export function isForOwner(wait: TaskWait): boolean {
  return wait.kind === 'question' && wait.answeredBy !== 'operator' && wait.question.kind !== 'SYSTEM_PAUSED';
}

/** By `suspendId`. A question whose payload does not fit a flat form is left out, and waits for the app. */
export async function formsOf(store: Store, task: TaskRecord, detail: TaskDetail): Promise<Map<string, Form>> {
  const forms = new Map<string, Form>();
  for (const wait of detail.waitingOn.filter(isForOwner).slice(0, MAX_FORMS)) {
    if (wait.kind !== 'question') continue;
    const suspension = await store.suspensions.read(suspensionKey(task.life, wait.question.suspendId));
    const form = suspension?.question && formOf(await store.blobs.unpack(task.life, suspension.question));
    if (form) forms.set(wait.question.suspendId, form);
  }
  return forms;
}

function formOf({ event: question, payloadSchema = { type: 'object' } }: Question): Form | undefined {
  const payload = objectSchema.safeParse(payloadSchema).data;
  if (!payload) return undefined;
  const fields = Object.entries(payload.properties).flatMap(([name, schema]) => {
    const field = flatField.safeParse(schema).data;
    return field && name !== ACTION_FIELD ? [[name, field] as const] : [];
  });
  if (!payload.required.every((name) => fields.some(([field]) => field === name))) return undefined;

  const choice = question.allowedActions.length > 1;
  const action = { type: 'string' as const, title: 'Answer', enum: question.allowedActions };
  const requestedSchema = {
    type: 'object' as const,
    properties: { ...(choice && { [ACTION_FIELD]: action }), ...Object.fromEntries(fields) },
    required: choice ? [ACTION_FIELD, ...payload.required] : payload.required,
  };
  return { question, params: { mode: 'form', message: messageOf(question), requestedSchema } };
}

export function titleOf({ uiHints, interaction, reasonCode }: Form['question']): string {
  const titles = [uiHints, interaction].flatMap((hints) => [hints?.title, hints?.question, hints?.prompt]);
  return titles.find((title) => typeof title === 'string') ?? reasonCode;
}

/** All of `interaction` is shown, since it is what the person is asked to approve. */
function messageOf(question: Form['question']): string {
  const title = titleOf(question);
  const details = Object.entries(question.interaction ?? {})
    .filter(([, value]) => value !== title)
    .map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return [title, ...details].join('\n');
}

/** The action that a person's response stands for. Nothing if they only closed the form. */
export function actionOf(
  { question: { allowedActions }, params }: Form,
  { action, content = {} }: ElicitResult,
): { actionType: unknown; payload?: Record<string, unknown> } | undefined {
  if (action === 'cancel') return undefined;
  if (action === 'decline') {
    const actionType = allowedActions.find((allowed) => REFUSING_ACTION.test(allowed));
    if (actionType) return { actionType };
    const message = `This question takes only ${allowedActions.join(', ')}. Answer it, or cancel the task.`;
    throw new HttpError('ACTION_NOT_ALLOWED', message);
  }
  const { [ACTION_FIELD]: chosen, ...rest } = content;
  const given = Object.entries(rest).filter(([name]) => Object.hasOwn(params.requestedSchema.properties, name));
  return {
    actionType: allowedActions.length > 1 ? chosen : allowedActions[0],
    payload: given.length > 0 ? Object.fromEntries(given) : undefined,
  };
}
