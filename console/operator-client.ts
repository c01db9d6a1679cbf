import { createContext, useContext } from 'react';
import { Gateway, segment } from '../libs/client/transports/gateway.js';
import { TaskreelClient, type ClientOptions } from '../libs/client/index.js';
import type {
  ListOperationsResponse,
  ListTaskTypesResponse,
  MoveTaskResponse,
  TaskTypeInfo,
} from '../protocol/operator.js';

const OPERATIONS_PER_PAGE = 10_000;

/** The public client, and the routes that only an operator may call. */
export class OperatorClient extends TaskreelClient {
  readonly #gateway: Gateway;

  constructor(options: ClientOptions) {
    super(options);
    this.#gateway = new Gateway(options);
  }

  readonly listTaskTypes = async (signal: AbortSignal): Promise<TaskTypeInfo[]> =>
    (await this.#gateway.call<ListTaskTypesResponse>('/task-types', { signal })).taskTypes;

  listOperations(taskId: string, offset: number, signal: AbortSignal): Promise<ListOperationsResponse> {
    const query = { offset, limit: OPERATIONS_PER_PAGE };
    return this.#gateway.call(`/tasks/${segment('taskId', taskId)}/operations`, { query, signal });
  }

  moveTask(taskId: string, version: string): Promise<MoveTaskResponse> {
    return this.#gateway.call(`/tasks/${segment('taskId', taskId)}/move`, { body: { version } });
  }
}

export const ClientContext = createContext<OperatorClient | undefined>(undefined);

export function useClient(): OperatorClient {
  const client = useContext(ClientContext);
  if (!client) throw new Error('The page is outside ClientContext.');
  return client;
}
