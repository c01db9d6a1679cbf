// The handler and the worker may each load a copy of this package.
const ORIGIN = Symbol.for('taskreel.origin');
const MAX_ERRORS = 10_000;

/** Marks an error as the failure of these operations. */
export function withOrigin<Thrown>(error: Thrown, operationIds: readonly string[]): Thrown {
  if (typeof error === 'object' && error !== null) {
    Reflect.defineProperty(error, ORIGIN, { value: operationIds, configurable: true });
  }
  return error;
}

/** The operations that a thrown value comes from: itself, by its `cause`, or as one of its `errors`. Never throws. */
export function causesIn(thrown: unknown): string[] {
  const ids = new Set<string>();
  const seen = new Set([thrown]);
  for (const error of seen) {
    if (typeof error !== 'object' || error === null) continue;
    try {
      const origin: string[] | undefined = Reflect.get(error, ORIGIN);
      for (const id of origin ?? []) ids.add(id);
      if (origin) continue;
      const inner = Array.isArray(error) ? error : [Reflect.get(error, 'cause'), Reflect.get(error, 'errors')];
      for (const each of inner) if (seen.size < MAX_ERRORS) seen.add(each);
    } catch {
      // A getter threw, so this error names no cause.
    }
  }
  return [...ids];
}
