import {
  context,
  isSpanContextValid,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Span,
  type SpanOptions,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';
import type { TaskEnd, TaskRecord } from '../../core/task-record.js';
import { formatTraceparent, parseTraceparent } from './traceparent.js';

type Created = { task: TaskRecord; created: boolean };

function taskAttributes(task: TaskRecord): Attributes {
  return {
    'taskreel.task.id': task.id,
    'taskreel.task.type': task.type,
    'taskreel.task.version': task.version,
    'taskreel.task.parent_id': task.parent?.id,
  };
}

function messaging(operation: 'create' | 'send' | 'process', taskType: string, taskId?: string): Attributes {
  return {
    'messaging.system': 'nats',
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
    'messaging.destination.name': taskType,
    'messaging.message.id': taskId,
  };
}

/**
 * A task's spans. Its record keeps the context of its `create` span, and every later span hangs from that one, so the
 * trace goes on in any process at any time. Parents are always named: the active context may be another task's.
 */
export class Tracing {
  private readonly tracer: Tracer;

  constructor(provider: TracerProvider = trace.getTracerProvider()) {
    this.tracer = provider.getTracer('taskreel');
  }

  /** The span that a host app has open, such as that of its HTTP request. */
  activeTraceparent(): string | undefined {
    return this.traceparentOf(trace.getActiveSpan());
  }

  traceparentOf(span: Span | undefined): string | undefined {
    const own = span?.spanContext();
    return own && isSpanContextValid(own) ? formatTraceparent(own) : undefined;
  }

  creation(type: string, parent: string | undefined, create: (own?: string) => Promise<Created>): Promise<Created> {
    const span = this.start(`create ${type}`, parent, {
      kind: SpanKind.PRODUCER,
      attributes: messaging('create', type),
    });
    return this.during(span, async () => {
      const { task, created } = await create(this.traceparentOf(span) ?? parent);
      span.setAttributes({
        ...taskAttributes(task),
        'messaging.message.id': task.id,
        'taskreel.deduplicated': !created,
      });
      const first = created ? undefined : parseTraceparent(task.traceparent);
      if (first) span.addLink({ context: first });
      return { task, created };
    });
  }

  /** Puts the task in its queue, to start or to resume. */
  sending<Result>(task: TaskRecord, send: () => Promise<Result>): Promise<Result> {
    const attributes = { ...messaging('send', task.type, task.id), ...taskAttributes(task) };
    return this.during(this.start(`send ${task.type}`, task.traceparent, { kind: SpanKind.CLIENT, attributes }), send);
  }

  /** An answer, signal or cancellation stands in the task's trace, with a link to that of whoever sent it. */
  input<Result>(
    name: string,
    task: TaskRecord,
    sender: string | undefined,
    act: () => Promise<Result>,
  ): Promise<Result> {
    const link = parseTraceparent(sender);
    const options = { attributes: taskAttributes(task), links: link ? [{ context: link }] : [] };
    return this.during(this.start(`${name} ${task.type}`, task.traceparent, options), act);
  }

  claim(task: TaskRecord, more: Attributes): Span {
    const attributes = { ...messaging('process', task.type, task.id), ...taskAttributes(task), ...more };
    return this.start(`process ${task.type}`, task.traceparent, { kind: SpanKind.CONSUMER, attributes });
  }

  attempt(claim: Span, name: string | undefined, attributes: Attributes): Span {
    return this.tracer.startSpan(name ? `step ${name}` : 'step', { attributes }, trace.setSpan(ROOT_CONTEXT, claim));
  }

  /** The task's whole life, written once it is over, since no process lasts as long. */
  life(task: TaskRecord, end: TaskEnd): void {
    const options = { startTime: new Date(task.createdAt), attributes: taskAttributes(task) };
    const span = this.start(`task ${task.type}`, task.traceparent, options);
    const outcome = task.status.toLowerCase();
    this.end(span, outcome, outcome === 'failed' ? 'TASK_FAILED' : undefined, new Date(end.at));
  }

  /** For work that an agent reports once it is over. */
  finished(
    parent: string | undefined,
    work: { name: string; startedAt: number; attributes: Attributes; errorType?: string },
  ): void {
    const { name, startedAt, attributes, errorType } = work;
    const span = this.start(name, parent, { startTime: new Date(startedAt), attributes });
    this.end(span, errorType === undefined ? 'succeeded' : 'failed', errorType);
  }

  /** Spans that `action` makes nest under `span`. */
  inside<Result>(span: Span, action: () => Result): Result {
    return context.with(trace.setSpan(ROOT_CONTEXT, span), action);
  }

  end(span: Span, outcome: string, errorType?: string, at?: Date): void {
    span.setAttributes({ 'taskreel.outcome': outcome, 'error.type': errorType });
    if (errorType !== undefined) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(at);
  }

  /** Only the error's name is recorded, since its message may quote a payload. */
  fail(span: Span, error: unknown): void {
    this.end(span, 'failed', error instanceof Error ? error.name : '_OTHER');
  }

  private start(name: string, traceparent: string | undefined, options: SpanOptions): Span {
    const parent = parseTraceparent(traceparent);
    return this.tracer.startSpan(name, options, parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT);
  }

  private async during<Result>(span: Span, action: () => Promise<Result>): Promise<Result> {
    try {
      const result = await action();
      span.end();
      return result;
    } catch (error) {
      this.fail(span, error);
      throw error;
    }
  }
}
