import type { Attributes, Counter, Histogram, Meter, ObservableCallback } from '@opentelemetry/api';
import { within } from '../within.js';
import {
  COUNTERS,
  GAUGES,
  HISTOGRAMS,
  type CounterName,
  type GaugeName,
  type HistogramName,
  type Labels,
} from './metric-definitions.js';

const PREFIX = 'taskreel_';
/** A gauge that asks a broker that is away is left out, and the rest are still reported. */
const GAUGE_TIMEOUT_MS = 2000;

export type Report<Name extends GaugeName> = (value: number, labels: Labels<Name>) => void;

/** A service's metrics. Until `attach` it needs no SDK: counts are tallied, gauges unread and durations dropped. */
export class Instruments {
  private meters: readonly Meter[] = [];
  private readonly tallies = new Map<string, { name: CounterName; labels: Attributes; count: number }>();
  private readonly gauges = new Map<GaugeName, ObservableCallback>();
  private readonly counters = new Map<string, Counter[]>();
  private readonly histograms = new Map<string, Histogram[]>();
  private readonly removals: (() => void)[] = [];

  count<Name extends CounterName>(name: Name, labels: Labels<Name>, by = 1): void {
    const counters = this.counters.get(name);
    if (counters) return counters.forEach((counter) => counter.add(by, labels));
    const key = `${name}\n${Object.values(labels).join('\n')}`;
    const tally = this.tallies.get(key);
    if (tally) tally.count += by;
    else this.tallies.set(key, { name, labels, count: by });
  }

  record<Name extends HistogramName>(name: Name, labels: Labels<Name>, tookMs: number): void {
    // Some durations span two clocks.
    this.histograms.get(name)?.forEach((histogram) => histogram.record(Math.max(0, tookMs) / 1000, labels));
  }

  /** `read` runs at each scrape or export, and at no other time. */
  observe<Name extends GaugeName>(name: Name, read: (report: Report<Name>) => unknown): void {
    const callback: ObservableCallback = async (result) => {
      const reading = (async () => read((value, labels) => result.observe(value, labels)))();
      await within(
        GAUGE_TIMEOUT_MS,
        reading.catch(() => undefined),
      );
    };
    this.gauges.set(name, callback);
    this.addGauge(name, callback);
  }

  attach(meters: readonly Meter[]): void {
    this.meters = meters;
    for (const [name, { help: description }] of Object.entries(COUNTERS)) {
      const counters = meters.map((meter) => meter.createCounter(PREFIX + name, { description }));
      this.counters.set(name, counters);
    }
    for (const [name, { help: description, buckets }] of Object.entries(HISTOGRAMS)) {
      const options = { description, unit: 's', advice: { explicitBucketBoundaries: [...buckets] } };
      const histograms = meters.map((meter) => meter.createHistogram(PREFIX + name, options));
      this.histograms.set(name, histograms);
    }
    for (const [name, callback] of this.gauges) this.addGauge(name, callback);
    for (const { name, labels, count } of this.tallies.values()) {
      this.counters.get(name)?.forEach((counter) => counter.add(count, labels));
    }
    this.tallies.clear();
  }

  /** A host app's meter outlives the service. */
  stopObserving(): void {
    this.gauges.clear();
    for (const remove of this.removals.splice(0)) remove();
  }

  private addGauge(name: GaugeName, callback: ObservableCallback): void {
    for (const meter of this.meters) {
      const gauge = meter.createObservableGauge(PREFIX + name, { description: GAUGES[name].help });
      gauge.addCallback(callback);
      this.removals.push(() => gauge.removeCallback(callback));
    }
  }
}
