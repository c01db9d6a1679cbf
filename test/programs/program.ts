import fc from 'fast-check';

export interface BatchConfig {
  maxConcurrency?: number;
  nesting?: 'FLAT';
  completionConfig?: { minSuccessful?: number; toleratedFailureCount?: number; toleratedFailurePercentage?: number };
}

/** A handler as data. Its result does not depend on timing, nor on how often it is cut off. */
export type Program =
  | { kind: 'step'; named: boolean; value: unknown; failures: number }
  | { kind: 'doomed'; attempts: number }
  | { kind: 'throw' }
  | { kind: 'wait'; seconds: number }
  | { kind: 'condition'; rounds: number }
  | { kind: 'callback' | 'invoke'; succeeds: boolean }
  | { kind: 'child' | 'catch'; parts: [Program] }
  | { kind: 'sequence' | 'all' | 'allSettled'; parts: Program[] }
  /** Against a callback that nobody answers. */
  | { kind: 'race'; parts: [Program] }
  | { kind: 'map' | 'parallel'; parts: Program[]; config: BatchConfig }
  // The rest are beyond AWS's SDK.
  /** Native `Promise.allSettled` over chains that share one context. */
  | { kind: 'chains'; parts: Program[] }
  /** Native `Promise.race` against a long wait. */
  | { kind: 'deadline'; parts: [Program] }
  /** Steps that end nearly together. Any may win, but the winner names the step that follows. */
  | { kind: 'closeRace'; turns: number[] }
  /** The question's schema gives another value each time, and refuses the answer at any later look. */
  | { kind: 'varyingAnswer'; sync: boolean }
  | { kind: 'question' | 'signal' | 'stream' };

const small = (min: number, max: number) => fc.integer({ min, max });
const kind = <Kind extends string>(...kinds: Kind[]) => fc.constantFrom(...kinds);
const mostly = fc.constantFrom(true, true, true, false);
const value = fc.constantFrom<unknown>(undefined, null, 0, false, '', 'żółć 🎞', [1, [2]], { a: { b: null } });
const record = <Shape>(shape: { [Key in keyof Shape]: fc.Arbitrary<Shape[Key]> }) =>
  fc.record(shape, { noNullPrototype: true }) as fc.Arbitrary<Shape>;

const nesting = fc.constantFrom(undefined, undefined, 'FLAT' as const);
const batchConfig: fc.Arbitrary<BatchConfig> = fc.oneof(
  // Which items end before an early finish depends on timing, unless they run one at a time.
  record({
    nesting,
    maxConcurrency: fc.constant(1),
    completionConfig: fc.constantFrom(
      undefined,
      { minSuccessful: 1 },
      { minSuccessful: 2, toleratedFailureCount: 1 },
      { toleratedFailureCount: 0 },
      { toleratedFailurePercentage: 50 },
    ),
  }),
  record({
    nesting,
    maxConcurrency: fc.constantFrom(undefined, 2),
    completionConfig: fc.constant({ toleratedFailureCount: 3 }),
  }),
);

/** `portable` programs use only what AWS's SDK has too. */
export function programs({ portable, depth }: { portable: boolean; depth: number }): fc.Arbitrary<Program> {
  const leaves: fc.Arbitrary<Program>[] = [
    record({ kind: kind('step'), named: mostly, value, failures: fc.constant(0) }),
    record({ kind: kind('step'), named: mostly, value, failures: small(0, 2) }),
    fc.oneof(record({ kind: kind('doomed'), attempts: small(1, 2) }), record({ kind: kind('throw') })),
    record({ kind: kind('wait'), seconds: small(1, 5) }),
    record({ kind: kind('condition'), rounds: small(1, 3) }),
    record({ kind: kind('callback', 'invoke'), succeeds: mostly }),
  ];
  if (!portable) {
    leaves.push(
      record({ kind: kind('closeRace'), turns: fc.array(small(0, 3), { minLength: 2, maxLength: 3 }) }),
      record({ kind: kind('varyingAnswer'), sync: fc.boolean() }),
      record({ kind: kind('question', 'signal', 'stream') }),
    );
  }
  const composite = (levels: number): fc.Arbitrary<Program> => {
    const part = levels === 1 ? fc.oneof(...leaves) : fc.oneof(fc.oneof(...leaves), composite(levels - 1));
    const parts = fc.array(part, { minLength: 2, maxLength: 3 });
    const wrappers = portable ? kind('child', 'catch', 'race') : kind('child', 'catch', 'race', 'deadline');
    const groups = portable ? kind('all', 'allSettled') : kind('all', 'allSettled', 'chains', 'chains');
    return fc.oneof(
      record({ kind: kind('sequence'), parts }),
      record({ kind: wrappers, parts: fc.tuple(part) }),
      record({ kind: groups, parts }),
      record({ kind: kind('map', 'parallel'), parts, config: batchConfig }),
    );
  };
  return composite(depth);
}

/** Every node with its path, which is also the name of its operation. */
export function nodesOf(program: Program, path = 'p'): [string, Program][] {
  const parts = 'parts' in program ? program.parts : [];
  return [[path, program], ...parts.flatMap((part, index) => nodesOf(part, `${path}.${index}`))];
}
