import { useCallback, useEffect, useRef, useState } from 'react';
import { TaskreelError } from '../libs/client/index.js';
import { isRefusal } from '../libs/client/transports/errors.js';

const RETRY_MS = 3000;
/** A slow answer is asked for less often, so that an open console takes a bounded share of the gateway. */
const PAUSE_PER_BUSY_MS = 3;
const MAX_PAUSE_MS = 15_000;

export interface Polled<Data> {
  /** The last good answer, which stays through an error. */
  data?: Data;
  error?: unknown;
  refresh: () => void;
}

/**
 * Loads now, and again after each pause while the tab is visible. Without `pauseMs`, it loads again only
 * when the tab comes back into view, and with 'once' not even then.
 */
export function usePolling<Data>(
  load: (signal: AbortSignal) => Promise<Data>,
  pauseMs?: number | 'once',
): Polled<Data> {
  const [state, setState] = useState<{ data?: Data; error?: unknown }>({});
  const wake = useRef<() => void>(undefined);
  const pause = useRef(pauseMs);

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isLoading = false;
    let isStale = false;

    async function poll(): Promise<void> {
      clearTimeout(timer);
      isStale = isLoading;
      if (isLoading) return;
      isLoading = true;
      const startedAt = performance.now();
      let nextMs = pause.current === 'once' ? undefined : pause.current;
      try {
        const data = await load(signal);
        if (!signal.aborted) setState({ data });
      } catch (error) {
        if (!signal.aborted) setState(({ data }) => ({ data, error }));
        nextMs = error instanceof TaskreelError && isRefusal(error) ? undefined : RETRY_MS;
      }
      isLoading = false;
      if (signal.aborted) return;
      if (isStale) return poll();
      const earnedMs = Math.min(MAX_PAUSE_MS, (performance.now() - startedAt) * PAUSE_PER_BUSY_MS);
      if (nextMs !== undefined) timer = setTimeout(pollIfVisible, Math.max(nextMs, earnedMs));
    }
    function pollIfVisible(): void {
      if (!document.hidden || pause.current === 'once') void poll();
    }

    wake.current = () => void poll();
    if (pause.current !== 'once') document.addEventListener('visibilitychange', pollIfVisible, { signal });
    void poll();
    return () => {
      controller.abort();
      clearTimeout(timer);
      wake.current = undefined;
    };
  }, [load]);

  // One more load follows the change, without giving up the one under way.
  useEffect(() => {
    if (pause.current === pauseMs) return;
    pause.current = pauseMs;
    wake.current?.();
  }, [pauseMs]);

  return { ...state, refresh: useCallback(() => wake.current?.(), []) };
}
