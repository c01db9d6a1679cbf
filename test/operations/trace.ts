import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** What a task did, in a file that outlives its workers. */
export function traceIn(folder: string) {
  return {
    write: (taskId: string, line: string) => appendFileSync(join(folder, taskId), `${line}\n`),
    read(taskId: string): string[] {
      const file = join(folder, taskId);
      return existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
    },
  };
}
