import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { GatewaySettings } from '../../../libs/process/index.js';
import { HttpError, tooLarge } from '../http-error.js';
import { parseJson } from './json.js';
import { decodeText } from './text.js';

const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;
const MULTIPART_TYPE = /^multipart\/form-data\s*(;|$)/i;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A multipart body reaches the handler as a stream. */
    uploads?: boolean;
    /** A body of any type reaches the handler as text. */
    textBody?: boolean;
  }
}

/** Replaces the parsers of this scope only. An empty body is `undefined`, whatever its content type. */
export function registerBodyParsers(app: FastifyInstance, settings: GatewaySettings): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', async (request: FastifyRequest, payload: Readable): Promise<unknown> => {
    const { uploads, textBody } = request.routeOptions.config;
    const contentType = request.headers['content-type'] ?? '';
    refuseCompression(request, payload);
    if (uploads && MULTIPART_TYPE.test(contentType)) return payload;

    const bytes = await readBody(request, payload, settings.maxBodyBytes);
    if (bytes.length === 0) return undefined;
    if (!textBody && !JSON_TYPE.test(contentType)) {
      const expected = uploads ? 'application/json or multipart/form-data' : 'application/json';
      const given = contentType ? `it is ${contentType.slice(0, 100)}` : 'the request has none';
      throw new HttpError('INVALID_REQUEST', `Content-Type must be ${expected}; ${given}.`);
    }
    const text = decodeText(bytes, 'The body', /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(contentType)?.[1]);
    return textBody ? text : parseJson(text, 'The body', settings.maxDepth);
  });
}

export function isUpload(body: unknown): body is Readable {
  return body instanceof Readable;
}

function refuseCompression(request: FastifyRequest, payload: Readable): void {
  const encoding = request.headers['content-encoding'];
  // A host app that decompresses bodies hands over a stream of its own.
  if (encoding && encoding.toLowerCase() !== 'identity' && payload === request.raw) {
    throw new HttpError(
      'INVALID_REQUEST',
      `Content-Encoding ${encoding.slice(0, 40)} is not supported. Send the body uncompressed.`,
    );
  }
}

function readBody(request: FastifyRequest, payload: Readable, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const declared = Number(request.headers['content-length']);
    if (declared > maxBytes) return reject(tooLarge('The body', maxBytes, { actualBytes: declared }));
    const cutOff = (): void => reject(new HttpError('INVALID_REQUEST', 'The connection closed before the body ended.'));
    if (payload.destroyed) return cutOff();

    const chunks: Buffer[] = [];
    let size = 0;
    const collect = (chunk: Buffer): void => {
      size += chunk.length;
      if (size <= maxBytes) return void chunks.push(chunk);
      payload.off('data', collect);
      reject(tooLarge('The body', maxBytes, { receivedBytes: size }));
    };
    payload.on('data', collect);
    payload.once('end', () => resolve(Buffer.concat(chunks)));
    payload.once('error', cutOff);
  });
}
