import { readFileSync } from 'node:fs';
import type { Store } from '../../libs/store/index.js';
import { readThrough } from '../../libs/store/subject-reader.js';

export const KINDS = [
  'streaming',
  'retrying',
  'mapping',
  'sleeping',
  'throttled',
  'releasing',
  'approving',
  'signalled',
  'continuing',
  'parent',
  'cancelled',
  'agent',
] as const;

export interface SeenEvent {
  eventId: string;
  type: string;
  payload: any;
}

export interface LoggedCommit {
  sequence: number;
  /** By its writer's clock, which all the processes of a run share. */
  at: number;
  mark?: { phase: string; claim?: string; worker?: string; status?: string };
  entries: any[];
  events: SeenEvent[];
}

export interface TrailLine {
  taskId: string;
  step: string;
  /** `ran`: the step's function began. `got`: the handler was given its result. `acted`: an approved tool ran. */
  what: 'ran' | 'got' | 'acted';
  value: string;
  pid: number;
  /** When the handler was called, which it is once for each claim. */
  since: number;
  at: number;
}

/** All that is known of one task, from three sources. */
export interface History {
  taskId: string;
  kind: (typeof KINDS)[number] | 'child';
  size: number;
  /** What each client saw, after its cursor if it had one. `resumed`: it had to connect again. */
  views: { client: string; after?: string; resumed?: boolean; events: SeenEvent[] }[];
  /** The answers that a gateway acknowledged as the one that counts. */
  accepted: string[];
  /** The status in the task's record. */
  status?: string;
  log: LoggedCommit[];
  trail: TrailLine[];
  /** What a client could not get done. */
  errors: string[];
}

export function readTrail(path: string, taskId = ''): TrailLine[] {
  return readFileSync(path, 'utf8')
    .split('\n')
    .slice(0, -1)
    .filter((line) => line.includes(taskId))
    .map((line) => JSON.parse(line));
}

/** Parses the stored bytes itself, so that a fault in the product's decoding or folding cannot hide. */
export async function readStored({ broker, names, tasks }: Store, taskId: string) {
  const task = await tasks.get(taskId);
  const log: LoggedCommit[] = [];
  if (!task) return { log };
  const [stream, subject] = [names.segmentName(task.segment), names.log(task)];
  const last = (await broker.last(stream, subject))?.sequence ?? 0;
  for await (const page of readThrough(broker, stream, subject, 1, last)) {
    for (const { sequence, data } of page) {
      const [header, entries, ...lines] = data.toString().split('\n');
      const { at, mark } = JSON.parse(header!);
      const firstNumber = (100_000 + (Math.floor(at) % 900_000)) * 1000;
      const events = lines.filter(Boolean).map((line, index) => ({
        eventId: `${sequence}-${firstNumber + index}`,
        type: line.slice(0, line.indexOf(' ')),
        payload: JSON.parse(line.slice(line.indexOf(' '))),
      }));
      log.push({ sequence, at, mark, entries: JSON.parse(entries || '[]'), events });
    }
  }
  return { log, status: task.status };
}
