import { describe, expect, it } from 'vitest';
import { isTaskDefinition } from '../durable/api/task-definition.js';
import { defineFlow, defineStep } from './index.js';

const step = defineStep({ id: 'test.thing.do', version: '1.0.0', execute: () => 1 });
const flow = (definition: object) => defineFlow({ id: 'order', version: '2.1.0', ...definition } as any);
const node = (id: string, ...dependsOn: string[]) => ({ id, step, dependsOn });

describe('defining a flow', () => {
  it('makes a task, with the schema and options of one', () => {
    const inputSchema = { type: 'object', required: ['id'] };
    const task = flow({ steps: [step], inputSchema, timeout: { seconds: 2 }, concurrency: { limit: 1 } });
    expect(isTaskDefinition(task)).toBe(true);
    expect(task).toMatchObject({ type: 'order', version: '2.1.0', timeoutMs: 2000, concurrency: { limit: 1 } });
    expect(task.inputJsonSchema).toMatchObject(inputSchema);
  });

  it('keeps from the gateway a schema that it would misread', () => {
    expect(flow({ steps: [step], inputSchema: { items: [{ type: 'string' }] } }).inputJsonSchema).toBeUndefined();
  });

  it.each([
    ['cycle: b -> c -> b', { nodes: [node('a', 'b'), node('b', 'c'), node('c', 'b')] }],
    ['cycle: a -> a', { nodes: [node('a', 'a')] }],
    ['"a" depends on the unknown node "z"', { nodes: [node('a', 'z')] }],
    ['two nodes have the id "test.thing.do"', { steps: [step, step] }],
    ['needs "nodes" rather than "steps"', { steps: [node('a')] }],
    ['give either "steps"', {}],
    ['give either "steps"', { steps: [step], nodes: [step] }],
    ['steps: Too small', { steps: [] }],
    ['steps.0.step: expected a step', { steps: [undefined] }],
    ['"after"', { nodes: [{ step, after: ['a'] }] }],
    ['No step is registered as "a.b.c"', { steps: ['a.b.c'] }],
    ['waits for "go", which is not among its signals', { steps: [{ step, waitFor: 'go' }] }],
    ['two signals have the id "go"', { steps: [step], signals: [{ id: 'go' }, { id: 'go' }] }],
    ['needs errorHandling.recover', { steps: [step], errorHandling: { recoveryStrategy: 'custom' } }],
    ['errorHandling.recoveryStrategy', { steps: [step], errorHandling: { recoveryStrategy: 'ignore' } }],
    ['semantic version', { steps: [step], version: 'v1' }],
  ])('refuses it with: %s', (message, definition) => {
    expect(() => flow(definition)).toThrow(message);
  });
});
