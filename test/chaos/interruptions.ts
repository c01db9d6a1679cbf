import { setTimeout as sleep } from 'node:timers/promises';

/** When a client asked for a task that never waits, and when it got each event. */
interface Watched {
  times: number[];
  over: boolean;
}

interface Interruption {
  /** From the first blow until every process was well again. */
  lastedMs: number;
  /** The longest time in which none of the watched tasks ended. */
  standstillMs: number;
  /** The longest that one of their clients waited for its next event. */
  waitMs: number;
}

const longestGap = (times: number[]) => Math.max(0, ...times.slice(1).map((time, index) => time - times[index]!));

/** What clients felt between `from` and `to`. A wait that goes on past either is cut there. */
export function felt(watched: Watched[], from: number, to: number) {
  const within = (time: number) => Math.min(to, Math.max(from, time));
  const ends = watched.filter(({ over }) => over).map(({ times }) => within(times.at(-1)!));
  return {
    standstillMs: longestGap([from, ...ends.sort((a, b) => a - b), to]),
    waitMs: Math.max(0, ...watched.map(({ times, over }) => longestGap((over ? times : [...times, to]).map(within)))),
  };
}

/** Times faults by what they do to the clients of tasks that never wait. */
export class Interruptions {
  private watched: Watched[] = [];
  private readonly byFault = new Map<string, Interruption[]>();

  /** `play` runs one such task, and calls back at each of its events. */
  watch<Result>(play: (onEvent: () => void) => Promise<Result>): Promise<Result> {
    const task = { times: [Date.now()], over: false };
    this.watched.push(task);
    return play(() => task.times.push(Date.now())).finally(() => (task.over = true));
  }

  /** Runs a fault, which resolves with the time of its first blow, and then waits until service is back for all. */
  async time(name: string, fault: () => Promise<number>): Promise<void> {
    this.watched = this.watched.filter(({ over }) => !over);
    const from = await fault();
    const mendedAt = Date.now();
    const isBack = ({ times, over }: Watched) => over || times[0]! > mendedAt || times.at(-1)! > mendedAt;
    const isProof = ({ times, over }: Watched) => over && times[0]! > mendedAt;
    while (!this.watched.every(isBack) || !this.watched.some(isProof)) await sleep(50);
    const interruption = { lastedMs: mendedAt - from, ...felt(this.watched, from, Date.now()) };
    this.byFault.set(name, [...(this.byFault.get(name) ?? []), interruption]);
  }

  /** In Markdown, with a row for each of the `names` that was timed. Several runs give the median and the worst. */
  table(names: string[]): string {
    const rows = names.flatMap((name) => {
      const runs = this.byFault.get(name);
      if (!runs) return [];
      const cells = (['lastedMs', 'standstillMs', 'waitMs'] as const).map((figure) => {
        const seconds = runs.map((run) => run[figure] / 1000).sort((a, b) => a - b);
        const median = `${seconds[Math.floor(seconds.length / 2)]!.toFixed(1)} s`;
        return runs.length > 2 ? `${median} (${seconds.at(-1)!.toFixed(1)} s)` : median;
      });
      return [
        [name.replace(/^(?!kill)./, (first) => first.toUpperCase()).replace('kill -9', '`$&`'), runs.length, ...cells],
      ];
    });
    const head = ['Fault', 'Runs', 'Lasted', 'No task ended for', 'Longest wait of a client'];
    return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  }
}
