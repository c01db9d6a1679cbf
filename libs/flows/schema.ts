import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { Ajv, type ErrorObject, type Options, type ValidateFunction } from 'ajv';
import { Ajv2019 } from 'ajv/dist/2019.js';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { validationError } from './flow-error.js';

export type JsonSchema = { readonly [keyword: string]: unknown; readonly '~standard'?: undefined };
export type Schema<Input = unknown, Output = Input> = StandardSchemaV1<Input, Output> | JsonSchema;

const MAX_ISSUES = 10;
const OPTIONS: Options = { useDefaults: true, allErrors: true, strict: false, addUsedSchema: false, logger: false };
const dialects = new Map<new (options: Options) => Ajv, Ajv>();
const compiled = new WeakMap<JsonSchema, StandardSchemaV1 & StandardJSONSchemaV1>();

/** Throws if a JSON Schema is malformed. The result can also give its JSON Schema back, for the gateway to check. */
export function standardSchema(schema: Schema): StandardSchemaV1 {
  if (schema['~standard'] !== undefined) return schema as StandardSchemaV1;
  const known = compiled.get(schema);
  if (known) return known;
  const check = compile(schema);
  const standard: StandardSchemaV1 & StandardJSONSchemaV1 = {
    '~standard': {
      version: 1,
      vendor: 'taskreel',
      jsonSchema: { input: () => asNewestDraft(schema), output: () => asNewestDraft(schema) },
      validate(given) {
        // Defaults are filled in place, and the caller's value is not ours to change.
        const value = jsonCopy(given, 'The value');
        return check(value) ? { value } : { issues: (check.errors ?? []).map(issueOf) };
      },
    },
  };
  compiled.set(schema, standard);
  return standard;
}

/** Without `$schema`, the newest draft that can read the schema applies. */
function compile(schema: JsonSchema): ValidateFunction {
  const draft = String(schema.$schema ?? (ajvOf(Ajv2020).validateSchema(schema) ? '2020-12' : '07'));
  return ajvOf(draft.includes('2020-12') ? Ajv2020 : draft.includes('2019-09') ? Ajv2019 : Ajv).compile(schema);
}

function ajvOf(Dialect: new (options: Options) => Ajv): Ajv {
  const ajv = dialects.get(Dialect) ?? formats.default(new Dialect(OPTIONS));
  dialects.set(Dialect, ajv);
  return ajv;
}

/** Throws for a schema that draft 2020-12 cannot read, which leaves its check to the worker. */
function asNewestDraft(schema: JsonSchema): Record<string, unknown> {
  const relabelled = { ...schema, $schema: 'https://json-schema.org/draft/2020-12/schema' };
  compile(relabelled);
  return relabelled;
}

function issueOf({ instancePath, message = 'is invalid', params }: ErrorObject): StandardSchemaV1.Issue {
  const path = instancePath.split('/').slice(1);
  const detail: unknown = params.allowedValues ?? params.additionalProperty;
  return { path, message: detail === undefined ? message : `${message}: ${JSON.stringify(detail)}` };
}

/** Gives the value as the schema parses it. `subject` starts the message, as in `The input of step "a.b.c"`. */
export async function parse(schema: Schema | undefined, value: unknown, subject: string): Promise<unknown> {
  if (schema === undefined) return value;
  const result = await standardSchema(schema)['~standard'].validate(value);
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => ({
    path: path.map((part) => String(typeof part === 'object' ? part.key : part)).join('.'),
    message,
  }));
  const faults = issues.map(({ path, message }) => (path ? `${path}: ${message}` : message));
  throw validationError(`${subject} is invalid: ${faults.join('; ')}.`, { issues });
}

/** What passes between steps is JSON on every runtime, so a test sees what production sees. */
export function jsonCopy(value: unknown, subject: string): unknown {
  try {
    const text = JSON.stringify(value) as string | undefined;
    return text === undefined ? undefined : JSON.parse(text);
  } catch (error) {
    throw validationError(`${subject} is not JSON: ${(error as Error).message}`);
  }
}
