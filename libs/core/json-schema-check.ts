import { Ajv2020, type ErrorObject, type ValidateFunction } from 'ajv/dist/2020.js';
import type { FieldError } from '../../protocol/errors.js';
import ajvFormats from 'ajv-formats';

const MAX_CACHED_SCHEMAS = 500;

type Validator = ValidateFunction | 'unusable';

/**
 * Checks values against the JSON Schemas that workers announce. The worker checks again with the task's own schema,
 * so in doubt this lets a value through: a wrong refusal could not be undone.
 */
export class JsonSchemaCheck {
  readonly #byIdentity = new WeakMap<object, Validator>();
  readonly #byText = new Map<string, Validator>();
  readonly #onUnusable: ((error: unknown) => void) | undefined;

  /** `onUnusable` is told once of each schema that cannot be compiled. */
  constructor(onUnusable?: (error: unknown) => void) {
    this.#onUnusable = onUnusable;
  }

  /** Empty if the value passes. Paths begin with `field`. */
  faults(schema: object | undefined, value: unknown, field: string): FieldError[] {
    if (!schema) return [];
    const validate = this.#byIdentity.get(schema) ?? this.#load(schema);
    if (validate === 'unusable' || validate(value)) return [];
    return (validate.errors ?? []).map((error) => fieldError(error, field));
  }

  #load(schema: object): Validator {
    const text = JSON.stringify(schema);
    const validate = this.#byText.get(text) ?? this.#compile(schema);
    if (this.#byText.size >= MAX_CACHED_SCHEMAS) this.#byText.clear();
    this.#byText.set(text, validate);
    this.#byIdentity.set(schema, validate);
    return validate;
  }

  #compile(schema: object): Validator {
    try {
      const ajv = new Ajv2020({
        strict: false,
        strictNumbers: true,
        meta: false,
        validateSchema: false,
        logger: false,
        ownProperties: true,
        multipleOfPrecision: 6,
        formats: { uri: (text: string) => URL.canParse(text) },
        code: { regExp: lenientRegExp },
      });
      // Schema libraries disagree with Ajv about the other formats, such as whether a time needs a zone.
      return ajvFormats.default(ajv, ['email', 'uuid', 'date', 'ipv4', 'ipv6']).compile({ ...schema, $async: false });
    } catch (error) {
      this.#onUnusable?.(error);
      return 'unusable';
    }
  }
}

/** A pattern that was written without the `u` flag may not compile with it. */
function lenientRegExp(pattern: string, flags: string): RegExp {
  try {
    return new RegExp(pattern, flags);
  } catch {
    return new RegExp(pattern);
  }
}
lenientRegExp.code = 'lenientRegExp';

function fieldError({ instancePath, keyword, params, message }: ErrorObject, field: string): FieldError {
  const path = field + instancePath.replaceAll('/', '.').replaceAll('~1', '/').replaceAll('~0', '~');
  switch (keyword) {
    case 'required':
      return { path: `${path}.${String(params.missingProperty)}`, message: 'is required' };
    case 'additionalProperties':
      return { path: `${path}.${String(params.additionalProperty)}`, message: 'is not a known field' };
    case 'enum':
      return { path, message: `must be one of ${JSON.stringify(params.allowedValues)}` };
    case 'const':
      return { path, message: `must be ${JSON.stringify(params.allowedValue)}` };
    default:
      return { path, message: message ?? 'is not valid' };
  }
}
