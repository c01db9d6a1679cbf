import { stampOf, type Source } from '../loader/sources.js';

/** What one worker process has loaded, or failed to find. It reports each as it goes, so this holds for broken code too. */
export class SourceWatcher {
  readonly #stamps = new Map<string, string>();
  readonly #missing = new Map<string, { specifier: string; importer: string }>();

  add(source: Source): void {
    if ('specifier' in source) this.#missing.set(JSON.stringify(source), source);
    else if (!this.#stamps.has(source.file)) this.#stamps.set(source.file, source.stamp);
  }

  /** Whether a file has changed since it was read, or since the last call. */
  hasChanged(): boolean {
    const changed = [...this.#stamps].filter(([file, stamp]) => stampOf(file) !== stamp);
    for (const [file] of changed) this.#stamps.set(file, stampOf(file));
    return changed.length > 0;
  }

  /** Whether an import that was missing has appeared since the last call, as after an install. */
  async hasFoundMissing(): Promise<boolean> {
    if (this.#missing.size === 0) return false;
    const project = new (await import('../loader/project.js')).Project();
    try {
      const found = [...this.#missing].filter(([, { specifier, importer }]) =>
        project.resolve(specifier, importer, 'import'),
      );
      for (const [key] of found) this.#missing.delete(key);
      return found.length > 0;
    } catch {
      // A tsconfig is being edited, which hasChanged notices.
      return false;
    }
  }
}
