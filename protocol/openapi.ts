import { chosenName, DEFAULT_PREFIX } from './fields.js';
import { routes, type Route } from './routes.js';
import { schemas, toJsonSchema, type SchemaName } from './schemas.js';

type JsonObject = Record<string, unknown>;

const COMMON_ERRORS = {
  400: 'The request is malformed.',
  401: 'The credential is missing, wrong or expired.',
  403: 'The caller may not do this.',
  413: 'The body is too large.',
  422: 'A field is wrong. `details.errors` names it.',
  429: "One of the owner's limits is reached. See `Retry-After`.",
  503: 'The broker is away or storage is nearly full. See `Retry-After`.',
};

/** `prefix` is where the API is served, and `root` where the health routes are. */
export function openApiDocument(prefix: string = DEFAULT_PREFIX, root = ''): JsonObject {
  const paths: Record<string, JsonObject> = {};
  for (const [operationId, route] of Object.entries(routes)) {
    const path = route.tag === 'health' ? root + route.path : prefix + route.path;
    paths[path] = { ...paths[path], [route.method]: operation(operationId, route) };
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Taskreel',
      version: '1',
      description:
        "Create long-running tasks, follow their events and answer them. A superset of TaskBridge's protocol.",
    },
    security: [{ bearer: [] }, { apiKey: [] }],
    paths,
    components: {
      securitySchemes: {
        bearer: { type: 'http', scheme: 'bearer', description: 'A JWT, an API key or a task token.' },
        apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key' },
      },
      schemas: Object.fromEntries(
        Object.entries(schemas).map(([name, schema]) => [name, { ...toJsonSchema(schema), $schema: undefined }]),
      ),
      responses: Object.fromEntries(
        Object.entries(COMMON_ERRORS).map(([status, description]) => [
          `Error${status}`,
          { description, content: content('ErrorResponse') },
        ]),
      ),
    },
  };
}

function operation(operationId: string, route: Route): JsonObject {
  const responses: JsonObject = {};
  for (const status of route.tag === 'health' ? [] : Object.keys(COMMON_ERRORS)) {
    if (route.method === 'get' && status === '413') continue;
    responses[status] = { $ref: `#/components/responses/Error${status}` };
  }
  for (const [status, [description, body]] of Object.entries(route.responses)) {
    responses[status] = { description, content: body && content(body) };
  }
  return {
    operationId,
    tags: [route.tag],
    summary: route.summary,
    description: route.description,
    security: route.tag === 'health' || route.tag === 'callbacks' ? [] : undefined,
    parameters: parameters(route),
    requestBody: route.body && { required: !route.optionalBody, content: content(route.body) },
    responses,
  };
}

function parameters({ path, query, headers = {} }: Route): JsonObject[] {
  const pathSchema = { ...toJsonSchema(chosenName), $schema: undefined };
  const queries = Object.entries((query && toJsonSchema(query).properties) ?? {});
  return [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: 'path', required: true, schema: pathSchema })),
    ...queries.map(([name, schema]) => ({
      name,
      in: 'query',
      description: typeof schema === 'object' ? schema.description : undefined,
      schema,
    })),
    ...Object.entries(headers).map(([name, description]) => ({
      name,
      in: 'header',
      description,
      schema: { type: 'string' },
    })),
  ];
}

function content(body: SchemaName | 'any' | 'event-stream'): JsonObject {
  if (body === 'any') return { 'application/json': { schema: {} }, 'text/plain': { schema: { type: 'string' } } };
  if (body === 'event-stream') return { 'text/event-stream': {} };
  const schema = { $ref: `#/components/schemas/${body}` };
  if (body !== 'CreateTaskRequest') return { 'application/json': { schema } };
  const example = { clientRequestId: 'req-1', taskType: 'greet', input: { name: 'Ada' } };
  return { 'application/json': { schema, example }, 'multipart/form-data': { schema: multipartSchema() } };
}

function multipartSchema(): JsonObject {
  const { properties, required } = toJsonSchema(schemas.CreateTaskRequest);
  const jsonText = { type: 'string', description: 'JSON text.', examples: ['{}'] };
  const file = { type: 'string', format: 'binary' };
  return {
    type: 'object',
    required,
    properties: {
      ...properties,
      input: jsonText,
      metadata: jsonText,
      attachment: file,
      attachments: { type: 'array', items: file },
    },
  };
}
