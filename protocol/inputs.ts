import { z } from 'zod';
import { chosenName, jsonObject } from './fields.js';

export const cancelTaskRequest = z.strictObject({ reason: z.string().max(4096).nullish() });

export const cancelTaskResponse = z.strictObject({
  taskId: z.string(),
  status: z.enum(['CANCELLATION_REQUESTED', 'ALREADY_TERMINAL']),
});

export const actionRequest = z.strictObject({
  clientActionId: chosenName.describe('Makes the answer idempotent for one task.'),
  suspendId: chosenName,
  actionType: chosenName,
  payload: jsonObject.nullish(),
  metadata: jsonObject.nullish(),
});

export const actionResponse = z.strictObject({
  taskId: z.string(),
  suspendId: z.string(),
  clientActionId: z.string(),
  status: z.enum(['ACCEPTED', 'DEDUPLICATED', 'REJECTED_ALREADY_RESOLVED', 'REJECTED_EXPIRED']),
});

export const signalRequest = z.strictObject({
  clientSignalId: chosenName.describe('Makes the signal idempotent for one task.'),
  payload: z.unknown().optional(),
});

export const signalResponse = z.strictObject({
  taskId: z.string(),
  name: z.string(),
  clientSignalId: z.string(),
  status: z.enum(['ACCEPTED', 'DEDUPLICATED', 'ALREADY_TERMINAL']),
});

export const callbackFailureRequest = z
  .object({
    name: z.string().nullish(),
    message: z.string().nullish(),
    data: z.unknown().optional(),
    ErrorType: z.string().nullish(),
    ErrorMessage: z.string().nullish(),
    ErrorData: z.unknown().optional(),
  })
  .describe(
    "Other fields are ignored. AWS's ErrorType, ErrorMessage and ErrorData are read as name, message and data.",
  );

export const callbackResponse = z.strictObject({ status: z.enum(['ACCEPTED', 'DEDUPLICATED']) });

export type CancelTaskResponse = z.infer<typeof cancelTaskResponse>;
export type ActionResponse = z.infer<typeof actionResponse>;
export type SignalResponse = z.infer<typeof signalResponse>;
export type CallbackResponse = z.infer<typeof callbackResponse>;
