import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { TaskEvent } from '../../protocol/events.js';

export interface StoredData {
  /** The broker's own files, in base64. */
  files: Record<string, string>;
  /** What a client had seen of each task. */
  tasks: Record<string, { taskId: string; events: TaskEvent[] }>;
}

export const tasks = new URL('tasks.ts', import.meta.url);
export const fixturePath = (format: number) => new URL(`format-${format}.json.gz`, import.meta.url);

export function save(format: number, dataDir: string, seen: StoredData['tasks']) {
  const root = join(dataDir, 'jetstream');
  const names = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(root, name)).isFile(),
  );
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(root, name), 'base64')]));
  writeFileSync(fixturePath(format), gzipSync(JSON.stringify({ files, tasks: seen })));
}

export function restore(format: number, dataDir: string): StoredData['tasks'] {
  const data: StoredData = JSON.parse(gunzipSync(readFileSync(fixturePath(format))).toString());
  const root = join(dataDir, 'jetstream');
  rmSync(root, { recursive: true, force: true });
  for (const [name, base64] of Object.entries(data.files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), base64, 'base64');
  }
  return data.tasks;
}
