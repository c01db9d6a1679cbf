import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { toJSONSchema, type $ZodType, type $ZodTypes } from 'zod/v4/core';

export function isStandardSchema(value: unknown): value is StandardSchemaV1 {
  return typeof (value as Partial<StandardSchemaV1> | null | undefined)?.['~standard']?.validate === 'function';
}

/** Draft 2020-12 for what the schema accepts, or undefined if its library cannot say. */
export function jsonSchemaOf(schema: StandardSchemaV1): Record<string, unknown> | undefined {
  const target = 'draft-2020-12';
  const libraryOptions = { unrepresentable: 'any', override: loosen } as const;
  const { jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  try {
    if (jsonSchema) return { ...jsonSchema.input({ target, libraryOptions }) };
    if ('_zod' in schema) return { ...toJSONSchema(schema as $ZodType, { target, io: 'input', ...libraryOptions }) };
  } catch {
    // The worker still checks the value against the schema itself.
  }
  return undefined;
}

/** Zod describes some schemas as stricter than they are, and the gateway would refuse input that the task accepts. */
function loosen({ zodSchema, jsonSchema }: { zodSchema: $ZodTypes; jsonSchema: object }): void {
  const { def } = zodSchema._zod;
  const rewrites = def.checks?.some(({ _zod: { def: check } }) => {
    const flags = 'pattern' in check && check.pattern instanceof RegExp ? check.pattern.flags : '';
    return check.check === 'overwrite' || /[ims]/.test(flags);
  });
  const converts = ('coerce' in def && def.coerce) || (def.type === 'pipe' && def.in._zod.def.type === 'transform');
  if (!rewrites && !converts && def.type !== 'catch') return;
  for (const keyword of Object.keys(jsonSchema)) {
    if (keyword !== 'description' && keyword !== 'default') Reflect.deleteProperty(jsonSchema, keyword);
  }
}

export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  return issues
    .slice(0, 10)
    .map(({ path, message }) => {
      const field = path?.map((part) => String(typeof part === 'object' ? part.key : part)).join('.');
      return field ? `${field}: ${message}` : message;
    })
    .join('; ');
}
