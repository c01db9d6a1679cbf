import { resolve } from 'node:path';
import { ProcessGroup } from './process-group.js';
import type { Result } from './results.js';
import { figure, withSpread } from './statistics.js';
import type { Load, Prepare, Sample, Workload } from './workloads/workload.js';

/** One system under one workload. It stays up between its rounds, while the others take theirs. */
export class Trial {
  failed = false;
  private readonly group = new ProcessGroup();
  private readonly figures: Result['figures'] = {};
  private readonly cpuMicros: Record<string, number> = {};
  private operations = 0;
  private measure: (() => Promise<Sample>) | undefined;

  constructor(
    private readonly workload: Workload,
    readonly system: string,
    private readonly profileFolder?: string,
  ) {}

  start(prepare: Prepare, load: Load): Promise<void> {
    const { group, profileFolder, workload } = this;
    const nodeFlags = (service: string): string[] =>
      profileFolder
        ? [
            '--cpu-prof',
            `--cpu-prof-dir=${resolve(profileFolder)}`,
            `--cpu-prof-name=${workload.name}-${service}.cpuprofile`,
          ]
        : [];
    return this.attempt(async () => {
      this.measure = await prepare({ group, nodeFlags, fsync: workload.fsync }, load);
    });
  }

  round(): Promise<void> {
    return this.attempt(async () => {
      const before = this.group.cpuMicros();
      const sample = await this.measure?.();
      for (const [name, micros] of Object.entries(this.group.cpuMicros())) {
        this.cpuMicros[name] = (this.cpuMicros[name] ?? 0) + micros - (before[name] ?? 0);
      }
      this.operations += sample?.operations ?? 0;
      for (const [label, value] of Object.entries(sample?.figures ?? {})) (this.figures[label] ??= []).push(value);
    });
  }

  /** Prints the figures too. */
  summary(): Pick<Result, 'workload' | 'system' | 'figures' | 'cpuMicrosPerOperation'> {
    const { workload, system, figures } = this;
    const used = Object.entries(this.cpuMicros).map(
      ([name, micros]) => [name, Math.round((micros / this.operations) * 100) / 100] as const,
    );
    const medians = Object.entries(figures).map(([label, values]) => `${withSpread(values)} ${label}`);
    const costs = used.map(([name, micros]) => `${name} ${figure(micros)}`);
    console.log(`  ${system}: ${medians.join('; ')}\n    CPU µs per ${workload.operation}: ${costs.join(', ')}`);
    return { workload: workload.name, system, figures, cpuMicrosPerOperation: Object.fromEntries(used) };
  }

  stop(): Promise<void> {
    return this.group.stop(this.profileFolder !== undefined && this.system === 'taskreel');
  }

  private async attempt(action: () => Promise<void>): Promise<void> {
    if (this.failed) return;
    try {
      await action();
    } catch (error) {
      console.error(`  ${this.system} FAILED:`, error, `\n${this.group.logs()}`);
      this.failed = true;
      process.exitCode = 1;
    }
  }
}
