import { createContext, useCallback, useContext } from 'react';
import type { TaskreelClient } from '../libs/client/index.js';
import type { TaskTypeInfo } from '../protocol/operator.js';
import { usePolling, type Polled } from './polling.js';

export const ClientContext = createContext<TaskreelClient | undefined>(undefined);

export function useClient(): TaskreelClient {
  const client = useContext(ClientContext);
  if (!client) throw new Error('The page is outside ClientContext.');
  return client;
}

export function useTaskTypes(client: TaskreelClient, pauseMs?: number): Polled<TaskTypeInfo[]> {
  return usePolling(
    useCallback((signal) => client.listTaskTypes({ signal }), [client]),
    pauseMs,
  );
}
