import { z } from 'zod';
import { jsonObject, timestamp } from './fields.js';

/** Every error code, with the HTTP status that it always has. */
export const errorStatuses = {
  INVALID_REQUEST: 400,
  UPLOAD_VALIDATION_ERROR: 400,
  AUTHENTICATION_ERROR: 401,
  TASK_OWNERSHIP_ERROR: 403,
  /** The caller is known but may not use the route, or the Origin or Host is foreign. Says nothing about any task. */
  FORBIDDEN: 403,
  TASK_NOT_FOUND: 404,
  CALLBACK_NOT_FOUND: 404,
  BULK_ACTION_NOT_FOUND: 404,
  SCHEDULE_NOT_FOUND: 404,
  WEBHOOK_NOT_FOUND: 404,
  ROUTE_NOT_FOUND: 404,
  IDEMPOTENCY_CONFLICT: 409,
  ACTION_NOT_ALLOWED: 409,
  INVALID_TASK_STATE: 409,
  CALLBACK_CLOSED: 409,
  /** Another task is in the way. `details.taskId` names it, to a caller who may see it. */
  TASK_CONFLICT: 409,
  TOO_MANY_SCHEDULES: 409,
  CURSOR_GONE: 410,
  PAYLOAD_TOO_LARGE: 413,
  REQUEST_VALIDATION_ERROR: 422,
  RATE_LIMITED: 429,
  INTERNAL_ERROR: 500,
  SERVICE_UNAVAILABLE: 503,
  STORAGE_FULL: 503,
} as const;

export const errorResponse = z.strictObject({
  code: z.string().describe(`One of ${Object.keys(errorStatuses).join(', ')}.`),
  message: z.string(),
  details: jsonObject.describe('For REQUEST_VALIDATION_ERROR, `errors` lists each fault as `{ path, message }`.'),
  timestamp,
});

const errorFields = {
  name: z.string(),
  message: z.string(),
  stack: z.string().optional(),
  code: z.union([z.string(), z.number()]).optional().describe('Its own, or else that of its first cause with one.'),
};
const innerError = z.looseObject(errorFields).describe('It may have its own `cause` and `errors`.');

/** What a task's code threw, as operators see it. */
export const errorDetail = z.strictObject({
  ...errorFields,
  data: z.string().optional(),
  cause: innerError.optional(),
  errors: z.array(innerError).optional().describe('The members of an AggregateError.'),
});

export type ErrorDetail = z.infer<typeof errorDetail>;
export type ErrorCode = keyof typeof errorStatuses;
export type ErrorResponse = z.infer<typeof errorResponse>;

/** One entry of `details.errors`. The path is dotted, such as `input.items.0.name`. */
export interface FieldError {
  path: string;
  message: string;
}
