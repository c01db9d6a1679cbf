type Schema = Record<string, unknown>;

const MAX_DEPTH = 5;

const asSchema = (value: unknown): Schema => (typeof value === 'object' && value !== null ? { ...value } : {});
const asList = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

export interface InputField {
  name: string;
  kind: string;
  isRequired: boolean;
  description: string | undefined;
  schema: Schema;
}

/** The top-level fields of a JSON Schema. It is the task author's, so no shape is taken for granted. */
export function fieldsOf({ properties, required }: Schema): InputField[] {
  return Object.entries(asSchema(properties)).map(([name, property]) => {
    const schema = asSchema(property);
    const kinds = schema.enum ? asList(schema.enum) : [schema.type ?? 'any'].flat();
    return {
      name,
      kind: kinds.map((kind) => (schema.enum ? JSON.stringify(kind) : kind)).join(' | '),
      isRequired: asList(required).includes(name),
      description: typeof schema.description === 'string' ? schema.description : undefined,
      schema,
    };
  });
}

/** A value to start editing from: the defaults, and a blank for each required field. */
export function draftOf(schema: Schema, depth = 0): unknown {
  if ('default' in schema) return schema.default;
  if ('const' in schema) return schema.const;
  const [choice] = asList(schema.examples ?? schema.enum);
  if (choice !== undefined) return choice;
  if (depth > MAX_DEPTH) return null;
  const [variant] = asList(schema.anyOf ?? schema.oneOf);
  if (variant) return draftOf(asSchema(variant), depth + 1);

  switch ([schema.type].flat()[0]) {
    case 'string':
      return '';
    case 'integer':
    case 'number':
      return schema.minimum === Number.MIN_SAFE_INTEGER ? 0 : (schema.minimum ?? 0);
    case 'boolean':
      return false;
    case 'array':
      return [];
    case 'null':
      return null;
    default: {
      const fields = fieldsOf(schema).filter((field) => field.isRequired || 'default' in field.schema);
      return Object.fromEntries(fields.map((field) => [field.name, draftOf(field.schema, depth + 1)]));
    }
  }
}
