import swagger, { type StaticDocumentSpec } from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import { openApiDocument } from '../../../protocol/openapi.js';

const CONTENT_SECURITY_POLICY =
  "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; object-src 'none'; base-uri 'none'; frame-ancestors 'none'";

/** Call it in a scope of its own, so that a host app's Swagger set-up stays as it is. */
export async function registerDocs(app: FastifyInstance, apiPrefix: string): Promise<void> {
  const document: object = openApiDocument(apiPrefix, app.prefix);
  await app.register(swagger, { mode: 'static', specification: { document } as StaticDocumentSpec });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    indexPrefix: app.prefix,
    staticCSP: CONTENT_SECURITY_POLICY,
    theme: { title: 'Taskreel API' },
    uiConfig: { layout: 'BaseLayout', validatorUrl: null, deepLinking: true },
  });
}
