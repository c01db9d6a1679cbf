import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { chart, type Panel } from './chart.js';
import { inProject } from './paths.js';
import { headline, lead, readResults, type Result } from './results.js';
import { figure, median, withSpread } from './statistics.js';
import { compared, scaled } from './workloads/catalog.js';
import type { Workload } from './workloads/workload.js';

const PAGE = inProject('docs/performance.md');
const MARKED = /(<!-- results:start -->)[^]*(<!-- results:end -->)/;
const MISSING = 'not measured';

const table = (head: string[], rows: string[][]): string =>
  [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');

const figuresOf = (result?: Result): string =>
  result
    ? Object.entries(result.figures)
        .map(([label, values]) => `${withSpread(values)} ${label}`)
        .join('; ')
    : MISSING;

const cpuOf = (result: Result | undefined, { operation }: Workload): string =>
  result
    ? `${figure(Object.values(result.cpuMicrosPerOperation).reduce((sum, micros) => sum + micros))} µs a ${operation}`
    : '';

/** One sentence for each day and machine. All but the first name their workloads. */
function provenance(results: Result[]): string[] {
  const workloads = new Map<string, Set<string>>();
  for (const { workload, date, hardware, versions } of results) {
    const programs = Object.entries(versions).map((pair) => pair.join(' '));
    const where = `on ${date}, on ${hardware}, with ${programs.join(', ')}.`;
    workloads.set(where, (workloads.get(where) ?? new Set()).add(`\`${workload}\``));
  }
  return [...workloads].map(([where, names], at) =>
    at === 0 ? `Measured ${where}` : `${[...names].join(', ')}: measured ${where}`,
  );
}

export async function writeReport(): Promise<void> {
  const results = readResults();
  const find = ({ name, sizes }: Workload, system: string, size = sizes[0]): Result | undefined =>
    results.find((result) => result.workload === name && result.system === system && result.size === size);

  const comparison = compared.flatMap((workload) =>
    Object.keys(workload.systems).map((system, index) => {
      const [ours, result] = [find(workload, 'taskreel'), find(workload, system)];
      const ratio = index > 0 && ours && result ? lead(workload, ours, result) : undefined;
      const verdict = ratio === undefined ? '' : `${figure(ratio)}×${ratio < 1 ? ', a loss' : ''}`;
      return [index === 0 ? workload.title : '', system, figuresOf(result), verdict, cpuOf(result, workload)];
    }),
  );
  const growth = scaled.flatMap((workload) =>
    workload.sizes.map((size, index) => [
      index === 0 ? workload.title : '',
      figure(size),
      Object.keys(workload.systems)
        .map((system, at) => (at > 0 ? `${system}: ` : '') + figuresOf(find(workload, system, size)))
        .join('<br>'),
    ]),
  );
  const panels = compared.map((workload): Panel => {
    const measured = Object.keys(workload.systems).flatMap((system) => find(workload, system) ?? []);
    return {
      title: workload.title + (measured[0] ? ` (${headline(measured[0])[0]}, ${workload.better} is better)` : ''),
      bars: measured.map((result) => ({ system: result.system, value: median(headline(result)[1]) })),
    };
  });
  const text = [
    '![Taskreel beside its peers](images/performance.svg)',
    table(['Workload', 'System', 'Median (range)', "Taskreel's lead", 'CPU, all processes'], comparison),
    table(['Taskreel as it grows', 'Size', 'Median (range)'], growth),
    ...provenance(results),
  ].join('\n\n');

  const page = readFileSync(PAGE, 'utf8');
  if (!MARKED.test(page)) throw new Error(`${PAGE} has lost its results:start and results:end markers.`);
  const filled = page.replace(MARKED, (_, start: string, end: string) => `${start}\n\n${text}\n\n${end}`);
  mkdirSync(inProject('docs/images'), { recursive: true });
  writeFileSync(inProject('docs/images/performance.svg'), chart(panels));
  writeFileSync(PAGE, await format(filled, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}
