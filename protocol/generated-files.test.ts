import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { expect, it } from 'vitest';
import { eventPayloads } from './events.js';
import { fixtures } from './fixtures.js';
import { generatedFiles } from './generated-files.js';
import { schemas } from './schemas.js';

const folder = join(import.meta.dirname, 'generated');
const read = (path) => JSON.parse(readFileSync(join(folder, path), 'utf8'));

it('keeps protocol/generated current (run `npm run generate`)', () => {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.json'));
  const committed = Object.fromEntries(paths.map((path) => [path.replaceAll(sep, '/'), read(path)]));
  expect(committed).toEqual(Object.fromEntries(generatedFiles()));
});

it.each(Object.keys(schemas))('has examples of %s that both its zod schema and its JSON Schema accept', (name) => {
  const validate = addFormats(new Ajv2020({ strict: false })).compile(read(`schemas/${name}.json`));
  expect(Object.keys(fixtures[name])).not.toHaveLength(0);
  for (const example of Object.values(fixtures[name])) {
    expect(schemas[name].safeParse(example).error).toBeUndefined();
    expect(validate(example), JSON.stringify(validate.errors)).toBe(true);
  }
  expect(validate([])).toBe(false);
});

it('has an example of every event type', () => {
  const types = new Set(Object.values(fixtures.TaskEvent).map((event) => event.type));
  expect(types).toEqual(new Set(Object.keys(eventPayloads)));
});
