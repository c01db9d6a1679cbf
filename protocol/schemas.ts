import { z } from 'zod';
import * as bulkActions from './bulk-actions.js';
import * as conversations from './conversations.js';
import * as errors from './errors.js';
import { taskEvent } from './events.js';
import * as health from './health.js';
import * as inputs from './inputs.js';
import * as operator from './operator.js';
import * as schedules from './schedules.js';
import * as streams from './streams.js';
import * as tasks from './tasks.js';
import * as webhooks from './webhooks.js';

type Bodies<Exports> = {
  [Name in keyof Exports & `${string}${'Request' | 'Response'}` as Capitalize<Name>]: Exports[Name];
};

/** A file's `moveTaskRequest` is published as `MoveTaskRequest`, and so is every export that ends like it or in `Response`. */
function bodiesOf<Exports extends object>(exports: Exports): Bodies<Exports> {
  const bodies = Object.entries(exports)
    .filter(([name]) => /(Request|Response)$/.test(name))
    .map(([name, schema]) => [name.charAt(0).toUpperCase() + name.slice(1), schema]);
  return Object.fromEntries(bodies.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Every message on the wire, under the name that it has in the OpenAPI file and the JSON Schemas. */
export const schemas = {
  ...bodiesOf(tasks),
  ...bodiesOf(inputs),
  ...bodiesOf(streams),
  ...bodiesOf(conversations),
  ...bodiesOf(operator),
  ...bodiesOf(bulkActions),
  ...bodiesOf(schedules),
  ...bodiesOf(webhooks),
  ...bodiesOf(health),
  ...bodiesOf(errors),
  TaskDetail: tasks.taskDetail,
  TaskEvent: taskEvent,
  SseHeartbeat: streams.sseHeartbeat,
  ClientFrame: streams.clientFrame,
  ControlFrame: streams.controlFrame,
};

export type SchemaName = keyof typeof schemas;

export function toJsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(schema, {
    io: 'input',
    // Zod's pattern for a date and its bounds on a safe integer say nothing that the format and type do not.
    override: ({ jsonSchema }) => {
      if (jsonSchema.format === 'date-time') delete jsonSchema.pattern;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
    },
  });
}
