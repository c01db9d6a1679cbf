const MAX_REFERENCES = 10;

/** The field at a path in an input. Where one is absent, the JSON Schema's default stands in, as it will on the worker. */
export function inputField(input: unknown, path: readonly string[], root?: Record<string, unknown>): unknown {
  let schema = resolve(root, root);
  let value = input === undefined ? member(schema, 'default') : input;
  for (const name of path) {
    if (value == null) return undefined;
    schema = resolve(member(member(schema, 'properties'), name), root);
    value = member(value, name);
    if (value === undefined) value = member(schema, 'default');
  }
  return value;
}

/** Follows references within the schema. A keyword beside a reference wins. */
function resolve(schema: unknown, root: unknown, depth = 0): unknown {
  const reference = member(schema, '$ref');
  if (typeof reference !== 'string' || !reference.startsWith('#') || depth > MAX_REFERENCES) return schema;
  const target = reference.split('/').slice(1).reduce(member, root);
  return Object.assign({}, resolve(target, root, depth + 1), schema);
}

function member(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, name)
    ? Reflect.get(value, name)
    : undefined;
}
