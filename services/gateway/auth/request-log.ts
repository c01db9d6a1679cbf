import type { FastifyRequest } from 'fastify';

/** Task tokens are found by their shape too, so that a misspelt parameter does not put one in the log. */
const CREDENTIAL_IN_URL = /(?<=[?&]\w*token=)[^&]+|(?<=\/callbacks\/)[^/?]+|trt_[\w.%-]+/gi;

export function redactUrl(url: string): string {
  return url.replace(CREDENTIAL_IN_URL, '[redacted]');
}

/** Fastify's record of a request, without the task tokens and callback ids that a URL can hold. */
export function serializeRequest(request: FastifyRequest): Record<string, string | number | undefined> {
  return { method: request.method, url: redactUrl(request.url), host: request.host, remoteAddress: request.ip };
}
