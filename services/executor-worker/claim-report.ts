import type { Span } from '@opentelemetry/api';
import type { TaskState } from '../../libs/core/index.js';
import type { AttemptInfo } from '../../libs/durable/engine.js';
import type { Telemetry } from '../../libs/process/index.js';
import type { Claim } from './claim.js';

export const CLAIM_KINDS = ['start', 'resume', 'takeover'] as const;

/** Holds only for the state just after a claim. */
export function claimKind({ claims, crashes }: TaskState): (typeof CLAIM_KINDS)[number] {
  if (crashes > 0) return 'takeover';
  return claims > 1 ? 'resume' : 'start';
}

/** The spans and metrics of one claim. */
export class ClaimReport {
  private readonly span: Span | undefined;
  private readonly running = new Set<Span>();
  private readonly taskType: string;

  constructor(
    private readonly telemetry: Telemetry,
    private readonly claim: Claim,
    workerId: string,
    queuedAt: number,
  ) {
    const { tracing, metrics } = telemetry;
    const { log, journal } = claim;
    const task_type = (this.taskType = journal.task.type);
    const kind = claimKind(log.state);
    const attributes = { 'messaging.client.id': workerId, 'taskreel.claim.kind': kind };
    this.span = tracing?.claim(journal.task, { ...attributes, 'taskreel.claim.number': log.state.claims });
    journal.traceparent = tracing?.traceparentOf(this.span);
    if (!metrics) return;
    metrics.count('claims', { task_type, kind });
    // A takeover's item was queued before the claim that died.
    if (kind !== 'takeover') metrics.record('queue_wait_seconds', { task_type }, Date.now() - queuedAt);
    const record = (tookMs: number): void => metrics.record('commit_duration_seconds', {}, tookMs);
    log.onCommit = record;
  }

  inside<Result>(action: () => Result, span = this.span): Result {
    const { tracing } = this.telemetry;
    return tracing && span ? tracing.inside(span, action) : action();
  }

  readonly aroundAttempt = async <Result>(info: AttemptInfo, run: () => Promise<Result>): Promise<Result> => {
    const { tracing, metrics } = this.telemetry;
    const span =
      this.span &&
      tracing?.attempt(this.span, info.name, {
        'taskreel.task.id': this.claim.journal.task.id,
        'taskreel.step.id': info.operationId,
        'taskreel.step.attempt': info.attempt,
      });
    if (span) this.running.add(span);
    const startedAt = performance.now();
    let outcome = 'failed';
    try {
      const result = await this.inside(run, span);
      outcome = 'succeeded';
      if (span && this.running.delete(span)) tracing?.end(span, outcome);
      return result;
    } catch (error) {
      if (span && this.running.delete(span)) tracing?.fail(span, error);
      throw error;
    } finally {
      metrics?.record('step_duration_seconds', { task_type: this.taskType, outcome }, performance.now() - startedAt);
    }
  };

  /** The log says how the claim ended, since a cancellation in it wins over what the handler returned. */
  end(mine: boolean): void {
    const { tracing, metrics } = this.telemetry;
    const { phase, startedAt = Date.now(), error } = this.claim.log.state;
    let outcome = mine ? 'parked' : 'lost';
    if (mine && phase.phase === 'ended') {
      outcome = phase.status.toLowerCase();
      metrics?.record('task_duration_seconds', { task_type: this.taskType, outcome }, Date.now() - startedAt);
    }
    // A step that ignores its signal may never return.
    for (const span of this.running) tracing?.end(span, 'interrupted');
    this.running.clear();
    if (this.span) tracing?.end(this.span, outcome, outcome === 'failed' ? (error?.name ?? '_OTHER') : undefined);
  }
}
