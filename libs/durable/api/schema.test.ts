import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { jsonSchemaOf } from './schema.js';

const accepts = (field: z.ZodType, value: unknown) =>
  new Ajv2020({ strict: false }).validate(jsonSchemaOf(z.object({ field }))!, { field: value });

it.each([
  ['a pattern that ignores case', z.string().regex(/^abc$/i), 'ABC'],
  ['a coercion', z.coerce.number(), '12'],
  ['a length after trimming', z.string().trim().max(2), ' ab '],
  ['a fallback', z.number().catch(0), 'no number'],
  ['a preprocessor', z.preprocess(Number, z.number()), '12'],
])('announces no stricter a schema than zod enforces for %s', (_name, field, value) => {
  expect(field.safeParse(value).success).toBe(true);
  expect(accepts(field, value)).toBe(true);
});

it('still announces what it can state exactly', () => {
  expect(accepts(z.string().max(2), 'abc')).toBe(false);
});
