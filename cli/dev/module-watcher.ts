import { readFileSync, statSync, unwatchFile, watchFile } from 'node:fs';
import { dirname, resolve } from 'node:path';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"](\.{1,2}(?:\/[^'"\n]*)?)['"]/g;
const ENDINGS = ['', '.ts', '.mts', '.tsx', '.js', '.mjs', '.json', '/index.ts', '/index.js'];
const MAX_FILES = 2000;
const POLL_MS = 200;

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/**
 * A module and what it imports by relative path. It reads the text rather than asking the loader, so it also works
 * for code that does not load. An import that is missing is watched under each name that it could appear by.
 */
export function importedFiles(entry: string): Set<string> {
  const files = new Set([resolve(entry)]);
  for (const file of files) {
    if (files.size >= MAX_FILES || !isFile(file)) continue;
    for (const [, specifier = ''] of readFileSync(file, 'utf8').matchAll(RELATIVE_IMPORT)) {
      const path = resolve(dirname(file), specifier);
      const candidates = [...ENDINGS.map((ending) => path + ending), path.replace(/\.(m?)js$/, '.$1ts')];
      const found = candidates.find(isFile);
      for (const candidate of found ? [found] : candidates) files.add(candidate);
    }
  }
  return files;
}

/** Polls, because editors save by renaming and folders mounted into a container send no events. Returns its stop. */
export function watchModule(entry: string, onChange: () => void): () => void {
  let watched = new Set<string>();

  function watchOnly(files: Set<string>): void {
    for (const file of watched) if (!files.has(file)) unwatchFile(file, changed);
    for (const file of files) if (!watched.has(file)) watchFile(file, { interval: POLL_MS }, changed);
    watched = files;
  }

  function changed(now: { ino: number }, before: { ino: number }): void {
    // Node reports a missing file once, as a change from nothing to nothing.
    if (now.ino === 0 && before.ino === 0) return;
    watchOnly(importedFiles(entry));
    onChange();
  }

  watchOnly(importedFiles(entry));
  return () => watchOnly(new Set());
}
