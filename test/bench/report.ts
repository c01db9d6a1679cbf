import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { chart, type Panel } from './chart.js';
import { inProject } from './paths.js';
import { headline, readResults, verdict, type Result } from './results.js';
import { figure, median, withSpread } from './statistics.js';
import { compared, scaled } from './workloads/catalog.js';
import type { Workload } from './workloads/workload.js';

const PAGE = inProject('docs/performance.md');
const MARKED = /(<!-- results:start -->)[^]*(<!-- results:end -->)/;
const SYNCED = 'With fsync on every write, as shipped';
const UNSYNCED = 'Without fsync';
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

  const comparison = (workloads: Workload[]): string =>
    table(
      ['Workload', 'System', 'Median (range)', "Taskreel's lead", 'CPU, all processes'],
      workloads.flatMap((workload) =>
        Object.keys(workload.systems).map((system, index) => {
          const [ours, result] = [find(workload, 'taskreel'), find(workload, system)];
          const lead = index > 0 && ours && result ? verdict(workload, ours, result) : '';
          return [index === 0 ? workload.title : '', system, figuresOf(result), lead, cpuOf(result, workload)];
        }),
      ),
    );
  // A row of sizes, then a row for each figure, with a column for each size.
  const growth = scaled.flatMap((workload) => {
    const sizes = [workload.sizes[0], workload.sizes[1]];
    const rows = Object.keys(workload.systems).flatMap((system, at) => {
      const measured = sizes.map((size) => (size === undefined ? undefined : find(workload, system, size)));
      const labels = new Set(measured.flatMap((result) => Object.keys(result?.figures ?? {})));
      if (labels.size === 0) return [[MISSING, '', '']];
      return [...labels].map((label) => [
        at > 0 ? `${label}, ${system}` : label,
        ...measured.map((result, index) => {
          const values = result?.figures[label];
          return values ? withSpread(values) : sizes[index] === undefined ? '' : MISSING;
        }),
      ]);
    });
    return [[`**${workload.title}**`, ...sizes.map((size) => (size ? `**${figure(size)}**` : ''))], ...rows];
  });
  const panels = compared.map((workload): Panel => {
    const measured = Object.keys(workload.systems).flatMap((system) => find(workload, system) ?? []);
    return {
      section: workload.fsync ? SYNCED : UNSYNCED,
      title: workload.title + (measured[0] ? ` (${headline(measured[0])[0]}, ${workload.better} is better)` : ''),
      bars: measured.map((result) => ({ system: result.system, value: median(headline(result)[1]) })),
    };
  });
  const text = [
    '![Taskreel beside its peers](images/performance.svg)',
    `### ${SYNCED}`,
    comparison(compared.filter(({ fsync }) => fsync)),
    `### ${UNSYNCED}`,
    comparison(compared.filter(({ fsync }) => !fsync)),
    '### Taskreel as it grows',
    'Without fsync. A bold row gives the sizes, and the rows below it the median (range) at each.',
    table(['Workload and figure', 'Usual size', 'Large size'], growth),
    ...provenance(results),
  ].join('\n\n');

  const page = readFileSync(PAGE, 'utf8');
  if (!MARKED.test(page)) throw new Error(`${PAGE} has lost its results:start and results:end markers.`);
  const filled = page.replace(MARKED, (_, start: string, end: string) => `${start}\n\n${text}\n\n${end}`);
  mkdirSync(inProject('docs/images'), { recursive: true });
  writeFileSync(inProject('docs/images/performance.svg'), chart(panels));
  writeFileSync(PAGE, await format(filled, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}
