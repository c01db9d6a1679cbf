import type { SpanContext } from '@opentelemetry/api';
import type { TaskRecord } from '../../core/task-record.js';

const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

/** Undefined for anything but a valid W3C `traceparent`. */
export function parseTraceparent(text: unknown): SpanContext | undefined {
  const [, traceId, spanId, flags] = (typeof text === 'string' && TRACEPARENT.exec(text)) || [];
  if (!traceId || !spanId || !flags) return undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
}

export function formatTraceparent({ traceId, spanId, traceFlags }: SpanContext): string {
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`;
}

/** What every log line about a task carries. A caller's trace id is there even if nothing here is traced. */
export function taskFields({ id, clientRequestId, traceparent }: TaskRecord): Record<string, string | undefined> {
  return { taskId: id, clientRequestId, traceId: parseTraceparent(traceparent)?.traceId };
}
