import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { SchemaCheck } from './schema-check.js';

const log = { warn: vi.fn() };
const check = (schema, value) => new SchemaCheck(log).assert(z.toJSONSchema(schema, { io: 'input' }), value, 'input');

describe('the check against an announced schema', () => {
  it.each([
    [z.object({ name: z.string() }), {}, 'input.name: is required'],
    [z.object({ items: z.array(z.int()) }), { items: [1, 'two'] }, 'input.items.1: must be integer'],
    [z.strictObject({}), { extra: 1 }, 'input.extra: is not a known field'],
    [z.enum(['a', 'b']), 'c', 'input: must be one of ["a","b"]'],
    [z.object({ toString: z.string() }), {}, 'input.toString: is required'],
    [z.url(), 'no url', 'input: must match format "uri"'],
  ])('names the faulty field (%#)', (schema, value, message) => {
    expect(() => check(schema, value)).toThrow(message);
  });

  it.each([
    [z.url(), 'https://例え.example/größe'],
    [z.iso.datetime({ local: true }), '2030-01-31T09:00:00'],
    [z.number().multipleOf(0.01), 19.99],
    [z.string().regex(new RegExp('^a\\-b$')), 'a-b'],
    [z.object({ size: z.number().default(1) }), {}],
  ])("refuses nothing that the task's own schema accepts (%#)", (schema, value) => {
    schema.parse(value);
    expect(() => check(schema, value)).not.toThrow();
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('leaves the check to the worker, and warns once, if the schema cannot be compiled', () => {
    const warn = vi.fn();
    const schemas = new SchemaCheck({ warn });
    schemas.assert({ $ref: '#/missing' }, 1, 'input');
    schemas.assert({ $ref: '#/missing' }, 2, 'input');
    expect(warn).toHaveBeenCalledTimes(1);
  });
});
