import { delayAfter, type TaskEnding, type WorkItem } from '../../libs/core/index.js';
import {
  isWrittenForClients,
  startExecution,
  type Execution,
  type Outcome,
  type TaskDefinition,
} from '../../libs/durable/engine.js';
import { followPark, payloadOf, recordEnd, takeUpVersion, wake } from '../../libs/lifecycle/index.js';
import { taskFields } from '../../libs/process/index.js';
import { retryWhileUnavailable, type Delivery } from '../../libs/store/index.js';
import { claimKind, ClaimReport } from './claim-report.js';
import { claimTask, type Claim } from './claim.js';
import { hostFor, logged, type WorkerContext } from './execution-host.js';
import type { Slot } from './intake.js';
import type { Pacing } from './pacing.js';
import type { Suspects } from './suspects.js';

const SUSPECT_RETRY_MS = 1000;
const RUNNING_AFTER_MS = 200;

export interface RunContext extends WorkerContext {
  workerId: string;
  pacing: Pacing;
  state: 'running' | 'draining' | 'handing over' | 'closed';
  suspects: Suspects;
}

/**
 * One work item, from its claim to its acknowledgement. The acknowledgement comes last, and only from the run that
 * parked or ended the task: a run that lost its claim must leave the item, which may be the new holder's lease.
 */
export class TaskRun {
  private claiming: ReturnType<typeof claimTask> | undefined;
  private claim: Claim | undefined;
  private execution: Execution | undefined;
  private report: ClaimReport | undefined;
  private nudged = false;
  /** This run parked or ended the task. */
  private released = false;
  private readonly receivedAt = Date.now();
  /**
   * How far this clock is behind the broker's, at least. A timer runs on the broker's, and one that fired early would
   * have the task wake and park in a loop until this clock caught up.
   */
  private readonly behindMs: number;

  constructor(
    private readonly context: RunContext,
    private readonly definition: TaskDefinition,
    readonly item: WorkItem,
    /** Replaced if the broker delivers the item to this worker again. */
    public delivery: Delivery,
    private readonly slot: Slot,
  ) {
    this.behindMs = Math.max(0, delivery.at - this.receivedAt);
  }

  /** Resolves with how long the task took, if it completed. */
  async run(): Promise<number | undefined> {
    const { context, item } = this;
    try {
      this.claiming = claimTask(
        {
          store: context.store,
          workerId: context.workerId,
          version: this.definition.version,
          closed: () => context.state === 'closed',
          admitSuspect: (crashes) => context.suspects.admit(this, crashes),
        },
        item,
        this.delivery,
      );
      const claim = await this.claiming;
      if (claim === 'spent') this.delivery.ack();
      else if (claim === 'later') this.delivery.retry(SUSPECT_RETRY_MS);
      else return await this.hold((this.claim = claim));
      return undefined;
    } finally {
      this.claim?.log.lose();
      this.report?.end(this.released);
      context.suspects.clear(this);
    }
  }

  /** Called a few times a second. */
  tick(renew: boolean): void {
    const { claim, context } = this;
    if (renew) this.delivery.renew();
    if (!claim || claim.log.over) return;
    if (renew) claim.log.checkIfQuiet();
    if (Date.now() - this.receivedAt >= RUNNING_AFTER_MS) void claim.journal.markRunning();
    if (context.suspects.has(this) && claim.log.state.crashes === 0) {
      claim.log.clearSuspicion();
      context.suspects.clear(this);
    }
  }

  async noLongerAlone(): Promise<void> {
    const claim = await this.claiming?.catch(() => undefined);
    if (typeof claim === 'object') await claim.log.noLongerAlone();
  }

  /** Something may have been added to the log. */
  nudge(): void {
    if (this.claim) void this.claim.log.check();
    else this.nudged = true;
  }

  /** Follows the worker's state as it shuts down. */
  windDown(): void {
    const { state } = this.context;
    if (state === 'draining') this.execution?.drain();
    else if (state !== 'running') this.execution?.stop('The worker is shutting down.');
    if (state === 'closed') this.claim?.log.lose();
  }

  private async hold(claim: Claim): Promise<number | undefined> {
    const { store, logger, workerId } = this.context;
    const { log, journal } = claim;
    const { telemetry } = store;
    if (telemetry.tracing ?? telemetry.metrics)
      this.report = new ClaimReport(telemetry, claim, workerId, this.item.heldAt ?? this.delivery.at);
    if (claimKind(log.state) === 'takeover') {
      logger.info(
        { ...taskFields(journal.task), eventId: log.state.lastEvent?.id },
        'Took over a task from a silent worker.',
      );
    }
    const outcome = await this.execute(claim);
    // Where writes are grouped, the next task's claim can then share a sync with this one's end.
    if (store.broker.groupsWrites && Date.now() - this.receivedAt < RUNNING_AFTER_MS) this.slot.vacate();
    if (!(await this.release(claim, outcome))) return undefined;
    this.released = true;

    const { state } = log;
    const { phase } = state;
    const ended = phase.phase === 'ended';
    await retryWhileUnavailable(
      async () => {
        if (ended) return void (await recordEnd(store, await journal.latestTask(), state));
        if (outcome.kind === 'continued') await takeUpVersion(store, journal.task, state.continuation);
        if (outcome.kind === 'stopped') await wake(store, journal.task, phase, 'at once');
        // Through the queue, so that a task which never waits still takes turns with the others.
        else if (outcome.kind === 'continued' && delayAfter(outcome) === 0) await wake(store, journal.task, phase);
        else await followPark(store, journal.task, phase, this.behindMs);
      },
      () => this.context.state === 'closed',
    );
    this.delivery.ack();
    const failed = outcome.kind === 'failed';
    if (failed || logger.isLevelEnabled('debug')) {
      const fields = { ...taskFields(journal.task), taskType: journal.task.type, eventId: state.lastEvent?.id };
      if (failed) logger.warn({ ...fields, code: outcome.code, error: logged(outcome.error) }, 'A task failed.');
      else logger.debug(fields, ended ? 'A task ended.' : 'A task parked.');
    }
    return outcome.kind === 'completed' ? Date.now() - (state.startedAt ?? this.receivedAt) : undefined;
  }

  /** Writes the claim's last commit. Resolves false if the claim was lost first. */
  private release({ log, journal }: Claim, outcome: Outcome): Promise<boolean> | true {
    if (outcome.kind === 'parked') return true;
    if (outcome.kind === 'stopped') return journal.handOver();
    return outcome.kind === 'continued' ? journal.continue(outcome) : log.end(this.forClients(outcome));
  }

  private forClients(ending: TaskEnding): TaskEnding {
    if (ending.kind !== 'failed' || this.context.settings.clientErrors === 'message') return ending;
    return isWrittenForClients(ending.error) ? ending : { ...ending, clientMessage: 'The task failed.' };
  }

  private async execute(claim: Claim): Promise<Outcome> {
    const { context } = this;
    const { log, journal } = claim;
    if (log.state.crashes >= context.settings.maxCrashes) return crashLoop(log.state.crashes);
    if (this.slot.granted && !(await this.slot.granted)) return { kind: 'stopped' };
    if (context.suspects.has(this)) await context.suspects.join(this);
    const payload = await payloadOf(context.store, journal.task);
    const { keptOutput, life } = journal.task;
    // One commit holds them all, so a log with only TASK_STARTED in it has none of them.
    if (keptOutput && log.state.eventCount === 1)
      log.append([], await context.store.blobs.unpack(life, keptOutput), 'now');
    if (context.state !== 'running' || log.over) return { kind: 'stopped' };
    log.pacing = context.pacing;
    const host = hostFor(context, claim, payload);
    host.aroundAttempt = this.report?.aroundAttempt;
    const start = (): Execution => startExecution(this.definition, host);
    const execution = (this.execution = this.report?.inside(start) ?? start());
    const onLost = (cause: unknown): void => {
      execution.stop('The worker lost its claim on the task.');
      if (context.state === 'closed') return;
      context.logger.warn(
        { ...taskFields(journal.task), err: cause },
        'This worker no longer holds a task it was running.',
      );
    };
    log.onLost = onLost;
    if (this.nudged) this.nudge();
    return execution.outcome;
  }
}

function crashLoop(crashes: number): TaskEnding {
  const message =
    `${crashes} workers in a row died while running this task, and it finished no step in between. ` +
    'Look for a step that exits the process, exhausts its memory or blocks the event loop for longer than the lease.';
  return { kind: 'failed', code: 'TOO_MANY_CRASHES', retryable: false, error: { name: 'TooManyCrashes', message } };
}
