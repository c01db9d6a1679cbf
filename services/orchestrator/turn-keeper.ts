import type { Logger } from '../../libs/process/index.js';
import { BrokerUnavailableError, FEW, type HeldEntry, type HeldItem, type Store } from '../../libs/store/index.js';
import { HeldLines, type HeldLine } from './held-lines.js';
import { Lead } from './lead.js';
import { callSteps } from './throttle-calls.js';

const WATCH_MS = 500;
const QUICKEST_MS = 10;
const SLOWEST_MS = 100;
/** The lead is kept this long with nothing held back. */
const LINGER_MS = 3000;
const MAX_AT_ONCE = 1000;

/**
 * Passes on what is held back, with owners taking turns. Every orchestrator watches for such entries, and one takes the
 * lead. An entry is removed only after it has been passed on, so a crash or a second leader repeats it, which is harmless.
 */
export class TurnKeeper {
  private readonly lead: Lead;
  private readonly stopListening: () => void;
  private readonly running: Promise<void>;
  private stopped = false;
  private endRest: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {
    this.lead = new Lead(store, 'turns');
    this.stopListening = store.broker.listen(store.names.hint('held'), () => this.endRest?.());
    this.running = this.watch();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.stopListening();
    this.endRest?.();
    await this.running;
  }

  private async watch(): Promise<void> {
    while (!this.stopped) {
      try {
        if (!(await this.store.held.isEmpty())) await this.keepTurns();
      } catch (error) {
        if (!(error instanceof BrokerUnavailableError)) {
          this.logger.error({ err: error }, 'Tasks that wait for their turn could not be passed on.');
        }
      }
      await this.rest(WATCH_MS);
    }
  }

  private async keepTurns(): Promise<void> {
    const copy = new HeldLines(this.store.held);
    let movedAt = performance.now();
    while (!this.stopped && (await this.lead.keep())) {
      const { lines, grew } = await copy.catchUp();
      const passed = await Promise.all(lines.map((line) => this.serve(line)));
      if (grew || passed.some((count) => count > 0)) movedAt = performance.now();
      const quietMs = performance.now() - movedAt;
      if (lines.length === 0 && quietMs > LINGER_MS) break;
      // Workers that ran dry get a few items first, and more as they show that they take them.
      if (lines.some((line) => line.mayTakeMore)) continue;
      // A free slot then waits for a small part of the time that its last task took.
      const dueAt = lines.reduce((first, line) => Math.min(first, line.restUntil), Infinity);
      await this.rest(Math.min(SLOWEST_MS, Math.max(QUICKEST_MS, quietMs / 50, dueAt - performance.now())));
    }
    await this.lead.resign();
  }

  private async serve(line: HeldLine): Promise<number> {
    const first = line.rota.peek()?.value;
    if (!first) return 0;
    const entries = await (first.kind === 'item' ? this.topUp(line, first) : callSteps(this.store, line, first));
    await line.passed(entries);
    return entries.length;
  }

  private async topUp(line: HeldLine, { type, version }: HeldItem): Promise<HeldEntry[]> {
    const { rota } = line;
    const { turns, work, pauses, catalog } = this.store;
    const paused = (await catalog.view()).paused.has(type);
    const gauge = turns.gaugeOf(type, version);
    await gauge.look();
    line.restUntil = performance.now() + gauge.stockedForMs;
    // Letting the last few in at once ends the holding back, and with it the cost.
    const few = rota.size <= gauge.roomForFew && rota.size <= FEW * rota.owners;
    const room = Math.min(MAX_AT_ONCE, few ? rota.size : gauge.room);
    const entries = rota.takeWhile((_, taken) => taken < room);
    line.mayTakeMore = gauge.isDry && entries.length > 0 && rota.size > 0;
    await Promise.all(
      entries.map(async ({ owner, at, value }) => {
        if (value.kind !== 'item') return;
        const { task, after } = value;
        if (paused && after === 0 && (await pauses.holds(type, task))) return;
        await gauge.sending(owner, () => work.send(type, version, { task, after, heldAt: at }));
      }),
    );
    return entries;
  }

  private async rest(ms: number): Promise<void> {
    if (this.stopped) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.endRest = resolve), ms)));
    clearTimeout(timer);
  }
}
