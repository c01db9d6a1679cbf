import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"](\.{1,2}(?:\/[^'"\n]*)?)['"]/g;
const ENDINGS = ['', '.ts', '.mts', '.tsx', '.js', '.mjs', '.json', '/index.ts', '/index.js'];
const MAX_FILES = 2000;

export function isFile(path: string): boolean {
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
