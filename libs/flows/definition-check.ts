import { z } from 'zod';
import { validationError } from './flow-error.js';
import { standardSchema, type Schema } from './schema.js';

const NUMBER = '(0|[1-9]\\d*)';
const LABELS = '[0-9A-Za-z-]+(\\.[0-9A-Za-z-]+)*';

export const semanticVersion = z
  .string()
  .regex(
    new RegExp(`^${NUMBER}\\.${NUMBER}\\.${NUMBER}(-${LABELS})?(\\+${LABELS})?$`),
    'expected a semantic version, such as 1.0.0',
  );

export const callable = z.custom((value) => typeof value === 'function', 'expected a function');

export const optionalSchema = z
  .unknown()
  .superRefine((schema, context) => {
    try {
      if (Object(schema) !== schema) throw new Error('expected a JSON Schema or a Standard Schema');
      standardSchema(schema as Schema);
    } catch (error) {
      context.addIssue((error as Error).message);
    }
  })
  .optional();

/** Refuses a definition when its module loads, rather than when a task first reaches the fault. */
export function checkDefinition(kind: string, shape: z.ZodType, definition: unknown): void {
  const { error } = shape.safeParse(definition);
  if (!error) return;
  const faults = error.issues.map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message));
  throw validationError(`${kind} ${JSON.stringify(Object(definition).id ?? '')} is invalid: ${faults.join('; ')}.`);
}
