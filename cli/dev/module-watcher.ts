import { unwatchFile, watchFile } from 'node:fs';
import { importedFiles } from '../loader/imported-files.js';

const POLL_MS = 200;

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
