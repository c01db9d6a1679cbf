import type { ReactNode } from 'react';
import { Field } from '../form.js';
import { fieldsOf, type InputField } from '../../protocol/input-schema.js';

type Schema = Record<string, unknown>;

// A field is named by its place, since a schema's own names could be those of the form's other controls.
const controlName = (index: number): string => `field-${index}`;

function choicesOf({ schema }: InputField): unknown[] | undefined {
  if (Array.isArray(schema.enum)) return schema.enum;
  if ('const' in schema) return [schema.const];
  return schema.type === 'boolean' ? [true, false] : undefined;
}

const choiceLabel = (choice: unknown): string =>
  typeof choice === 'string' ? choice : typeof choice === 'boolean' ? (choice ? 'Yes' : 'No') : JSON.stringify(choice);
const isNumber = ({ schema }: InputField): boolean => schema.type === 'number' || schema.type === 'integer';
const labelOf = ({ name, schema }: InputField): string => (typeof schema.title === 'string' && schema.title) || name;

/** Whether a field for each property can make every payload that the schema allows or needs. */
export const hasFields = (schema: Schema | undefined): schema is Schema =>
  schema !== undefined && fieldsOf(schema).length > 0 && !['anyOf', 'oneOf', 'allOf'].some((word) => word in schema);

export function SchemaFields({ schema }: { schema: Schema }): ReactNode {
  return fieldsOf(schema).map((field, index) => {
    const isJson = !choicesOf(field) && !isNumber(field) && field.schema.type !== 'string';
    const isOptional = !field.isRequired && !('default' in field.schema);
    return (
      <Field key={field.name} label={`${labelOf(field)}${isJson ? ', as JSON' : ''}${isOptional ? ' (optional)' : ''}`}>
        <Control field={field} name={controlName(index)} />
        {field.description && <small className="muted">{field.description}</small>}
      </Field>
    );
  });
}

function Control({ field, name }: { field: InputField; name: string }): ReactNode {
  const preset = field.schema.default;
  const presetJson = preset === undefined ? '' : JSON.stringify(preset);
  const choices = choicesOf(field);
  if (choices) {
    return (
      <select name={name} defaultValue={presetJson}>
        <option value="">Choose…</option>
        {choices.map((choice, index) => (
          <option key={index} value={JSON.stringify(choice)}>
            {choiceLabel(choice)}
          </option>
        ))}
      </select>
    );
  }
  if (isNumber(field)) return <input name={name} type="number" step="any" defaultValue={presetJson} />;
  if (field.schema.type === 'string') {
    return <textarea name={name} className="prose" rows={1} defaultValue={typeof preset === 'string' ? preset : ''} />;
  }
  return <textarea name={name} rows={3} spellCheck={false} defaultValue={presetJson} />;
}

/** A blank field is left out. The gateway holds the payload to the schema, and says what is wrong with it. */
export function payloadIn(form: FormData, schema: Schema): Record<string, unknown> {
  const entries = fieldsOf(schema).flatMap((field, index): [string, unknown][] => {
    const text = String(form.get(controlName(index)) ?? '');
    if (text.trim() === '') return [];
    if (!choicesOf(field) && isNumber(field)) return [[field.name, Number(text)]];
    if (!choicesOf(field) && field.schema.type === 'string') return [[field.name, text]];
    try {
      return [[field.name, JSON.parse(text)]];
    } catch (cause) {
      throw new Error(`“${labelOf(field)}” is not valid JSON. Text needs double quotes around it.`, { cause });
    }
  });
  return Object.fromEntries(entries);
}
