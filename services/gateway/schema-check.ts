import type { FastifyBaseLogger } from 'fastify';
import { JsonSchemaCheck } from '../../libs/core/index.js';
import { validationError } from './http-error.js';

/** Refuses requests whose input or answer does not fit the schema that a worker announced. */
export class SchemaCheck extends JsonSchemaCheck {
  constructor(log: FastifyBaseLogger) {
    super((err) => log.warn({ err }, 'A JSON Schema cannot be compiled, so only the worker checks values against it'));
  }

  /** Throws a 422 whose paths begin with `field`. */
  assert(schema: object | undefined, value: unknown, field: string): void {
    const faults = this.faults(schema, value, field);
    if (faults.length > 0) throw validationError(faults);
  }
}
