import type { FastifyInstance } from 'fastify';
import type { StoredError } from '../../../libs/core/index.js';
import { completeCallback, heartbeatCallback, type CallbackStatus } from '../../../libs/lifecycle/index.js';
import { callbackFailureRequest, type CallbackResponse } from '../../../protocol/inputs.js';
import { HttpError, parseRequest } from '../http-error.js';
import type { RouteContext } from '../route-context.js';

interface CallbackRoute {
  Params: { callbackId: string };
}

/** These need no caller: the id is the credential. */
export function registerCallbackRoutes(api: FastifyInstance, { store, metrics }: RouteContext): void {
  function answer(status: CallbackStatus): CallbackResponse {
    metrics.count('callbacks', { outcome: status });
    if (status === 'NOT_FOUND') throw new HttpError('CALLBACK_NOT_FOUND', 'Callback not found.');
    if (status !== 'CLOSED') return { status };
    throw new HttpError('CALLBACK_CLOSED', 'The callback has another outcome, has timed out or is no longer awaited.');
  }

  const anyBody = { config: { textBody: true } };
  api.post<CallbackRoute & { Body: string | undefined }>(
    '/callbacks/:callbackId/succeed',
    anyBody,
    async ({ params, body }) => answer(await completeCallback(store, params.callbackId, { value: body })),
  );
  api.post<CallbackRoute>('/callbacks/:callbackId/fail', async ({ params, body }) =>
    answer(await completeCallback(store, params.callbackId, { error: failureOf(body) })),
  );
  api.post<CallbackRoute>('/callbacks/:callbackId/heartbeat', anyBody, async ({ params }) =>
    answer(await heartbeatCallback(store, params.callbackId)),
  );
}

function failureOf(body: unknown): StoredError {
  const fields = parseRequest(callbackFailureRequest, body ?? {});
  const data = fields.data ?? fields.ErrorData ?? undefined;
  return {
    name: fields.name ?? fields.ErrorType ?? 'Error',
    message: fields.message ?? fields.ErrorMessage ?? 'The callback was failed with no message.',
    data: typeof data === 'string' ? data : JSON.stringify(data),
  };
}
