import type { StandardSchemaV1 } from '@standard-schema/spec';
import { cronFault, isTimeZone } from '../../core/schedules/cron.js';
import type { McpTool, TaskAccess } from '../../core/task-type.js';
import { checkChoice, checkFunction, checkName, checkOptions, isObject, refuse } from './argument.js';
import type { DurableContext, TaskConcurrency, TaskDefinition } from './durable-context.js';
import { timeoutToMs, type Duration } from './duration.js';
import type { DurableLogger } from './logger.js';
import { readMcp } from './mcp-option.js';
import { describeIssues, isStandardSchema, jsonSchemaOf } from './schema.js';

// These two stand beside the context, because a task's handler takes a context and `invoke` takes a task.
export type { TaskConcurrency, TaskDefinition };

// The user's module may load its own copy of this package.
const BRAND = Symbol.for('taskreel.task');
const FROM_LAMBDA = Symbol.for('taskreel.lambda-handler');

export const TASK_OPTIONS = ['type', 'version', 'access', 'mcp', 'timeout', 'concurrency', 'cron'];

/** The options that every kind of task takes. */
export interface TaskOptions<Input = unknown, Type extends string = string> {
  type: Type;
  /** A task stays on the version that it started with, until it continues. The default is `"1"`. */
  version?: string | number;
  /**
   * Who may start it: any signed-in caller (`users`, the default), only `operators`, or only `tasks`, as a child or on
   * its `cron`. To anyone else the type does not exist.
   */
  access?: TaskAccess;
  /** Makes the task a tool at the gateway's `/mcp`. */
  mcp?: McpTool;
  timeout?: Duration;
  concurrency?: TaskConcurrency;
  /** Unless given, the time zone is UTC and the input is `{}`. */
  cron?: string | { expression: string; timeZone?: string; input?: Input };
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- an untyped event is `any` in AWS's SDK too
type Untyped = any;

/** A task's function, which gets its input and `ctx`. */
export type DurableExecutionHandler<Event = Untyped, Result = Untyped, Logger extends DurableLogger = DurableLogger> = (
  event: Event,
  context: DurableContext<Logger>,
) => Promise<Result>;

/**
 * Gives the handler back, ready to be a task's `run`. It is here so that code written for Lambda needs no change,
 * and it has the test runner report that handler's runs as AWS's does.
 *
 * @example
 * ```ts
 * import { defineTask, withDurableExecution } from 'taskreel';
 *
 * const handler = withDurableExecution(async (event: { n: number }, ctx) => ctx.step(async () => event.n * 2));
 * export const double = defineTask({ type: 'double', run: handler });
 * ```
 */
export function withDurableExecution<Event = Untyped, Result = Untyped, Logger extends DurableLogger = DurableLogger>(
  handler: DurableExecutionHandler<Event, Result, Logger>,
  config?: Record<string, never>,
): DurableExecutionHandler<Event, Result> {
  checkFunction(handler, 'The handler given to withDurableExecution');
  const [option] = Object.keys(config ?? {});
  if (option) throw new TypeError(`The option "${option}" of withDurableExecution only applies on Lambda. Remove it.`);
  Reflect.defineProperty(handler, FROM_LAMBDA, { value: true });
  return handler as DurableExecutionHandler<Event, Result>;
}

export function isLambdaHandler(handler: object): boolean {
  return FROM_LAMBDA in handler;
}

/**
 * Makes a task type of an async function. A worker serves every one that its module exports. The function is replayed
 * after a crash or a long wait, so put whatever varies or has an effect inside `ctx.step`.
 *
 * @example
 * ```ts
 * import { defineTask } from 'taskreel';
 * import { z } from 'zod';
 *
 * export const remind = defineTask({
 *   type: 'remind',
 *   input: z.object({ name: z.string() }),
 *   async run({ name }, ctx) {
 *     await ctx.wait({ days: 1 });
 *     await ctx.step('write', (step) => step.write(`Hello again, ${name}.`));
 *   },
 * });
 * ```
 */
export function defineTask<Input, Parsed, Result, const Type extends string = string>(
  options: TaskOptions<NoInfer<Input>, Type> & {
    input: StandardSchemaV1<Input, Parsed>;
    run: (input: NoInfer<Parsed>, context: DurableContext<DurableLogger, NoInfer<Input>>) => Promise<Result>;
  },
): TaskDefinition<Input, Result, Type>;
export function defineTask<Input = unknown, Result = unknown, const Type extends string = string>(
  options: TaskOptions<NoInfer<Input>, Type> & {
    input?: StandardSchemaV1<unknown, NoInfer<Input>>;
    run: (input: Input, context: DurableContext<DurableLogger, NoInfer<Input>>) => Promise<Result>;
  },
): TaskDefinition<Input, Result, Type>;
export function defineTask(
  options: TaskOptions & { input?: StandardSchemaV1; run: DurableExecutionHandler },
): TaskDefinition {
  checkOptions(options, "defineTask's argument", [...TASK_OPTIONS, 'input', 'run']);
  const { type, input, run, version = '1' } = options;
  checkName(type, "A task's type");
  const task = `Task "${type}":`;
  checkFunction(run, `${task} run`);
  checkName(Number.isFinite(version) ? String(version) : version, `${task} version`);
  checkChoice(options.access, `${task} access`, ['users', 'operators', 'tasks']);
  if (input !== undefined && !isStandardSchema(input)) {
    refuse(`${task} input`, input, 'a Standard Schema, such as one from zod, valibot or arktype');
  }
  const inputJsonSchema = input && jsonSchemaOf(input);
  const definition: TaskDefinition = {
    type,
    version: String(version),
    access: options.access,
    mcp: readMcp(options.mcp, type),
    timeoutMs: timeoutToMs(options.timeout, `${task} timeout`),
    concurrency: readConcurrency(options.concurrency, task, inputJsonSchema),
    cron: readCron(options.cron, task, input),
    input,
    inputJsonSchema,
    run,
  };
  return Object.assign(definition, { [BRAND]: true });
}

export function isTaskDefinition(value: unknown): value is TaskDefinition {
  return isObject(value) && BRAND in value;
}

function readConcurrency(
  concurrency: TaskConcurrency | undefined,
  task: string,
  inputSchema: unknown,
): TaskConcurrency | undefined {
  if (concurrency === undefined) return undefined;
  checkOptions(concurrency, `${task} concurrency`, ['limit', 'key', 'onConflict', 'whileParked']);
  const { limit, key, onConflict, whileParked } = concurrency;
  if (!Number.isInteger(limit) || limit < 1) refuse(`${task} concurrency.limit`, limit, 'a whole number of 1 or more');
  checkChoice(onConflict, `${task} concurrency.onConflict`, ['queue', 'reject', 'replace']);
  checkChoice(whileParked, `${task} concurrency.whileParked`, ['hold', 'release']);
  if (whileParked === 'release' && (onConflict ?? 'queue') !== 'queue') {
    throw new TypeError(
      `${task} concurrency.onConflict "${onConflict}" would overlook parked tasks, since whileParked is "release". Remove one of the two.`,
    );
  }
  if (key === undefined) return { ...concurrency };
  if (typeof key !== 'string' || !/^(owner|conversation|input(\.[^.\s[\]]+)+)$/.test(key)) {
    refuse(`${task} concurrency.key`, key, '"owner", "conversation" or a path such as "input.accountId"');
  }
  let schema = inputSchema;
  for (const field of key.split('.').slice(1)) {
    if (!isObject(schema) || !isObject(schema.properties)) break;
    if (!Object.hasOwn(schema.properties, field) && !schema.additionalProperties) {
      throw new TypeError(`${task} concurrency.key is "${key}", but the input schema has no field "${field}" there.`);
    }
    schema = schema.properties[field];
  }
  return { ...concurrency };
}

function readCron(cron: TaskOptions['cron'], task: string, schema?: StandardSchemaV1): TaskDefinition['cron'] {
  if (cron === undefined) return undefined;
  const options = typeof cron === 'string' ? { expression: cron } : cron;
  checkOptions(options, `${task} cron`, ['expression', 'timeZone', 'input']);
  const { expression, timeZone = 'UTC', input } = options;
  if (!isTimeZone(timeZone)) refuse(`${task} cron.timeZone`, timeZone, 'an IANA time zone such as "Europe/Paris"');
  const what = `${task} the cron expression`;
  if (typeof expression !== 'string' || expression.includes(':')) refuse(what, expression, 'like "0 9 * * MON-FRI"');
  const fault = cronFault({ expression, timeZone });
  if (fault) throw new TypeError(`${what} "${expression}" ${fault}`);
  const checked = schema?.['~standard'].validate(input === undefined ? {} : input);
  if (checked && 'issues' in checked && checked.issues) {
    throw new TypeError(`${task} cron.input does not match the input schema: ${describeIssues(checked.issues)}`);
  }
  return input === undefined ? { expression, timeZone } : { expression, timeZone, input };
}
