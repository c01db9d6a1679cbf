import { fixtures } from './fixtures.js';
import { openApiDocument } from './openapi.js';
import { schemas, toJsonSchema } from './schemas.js';

/** The content of protocol/generated, by relative path. */
export function generatedFiles(): Map<string, unknown> {
  const files = new Map<string, unknown>([['openapi.json', openApiDocument()]]);
  for (const [name, schema] of Object.entries(schemas)) {
    files.set(`schemas/${name}.json`, { title: name, ...toJsonSchema(schema) });
  }
  files.set('fixtures.json', fixtures);
  return files;
}
