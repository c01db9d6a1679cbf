import { existsSync, realpathSync, statSync } from 'node:fs';
import { extname, join, relative, resolve } from 'node:path';
import { CommandError, messageOf, usageError } from '../command-error.js';
import { ownPackage } from '../own-package.js';
import { runModule } from './module-runner.js';
import { CODE_EXTENSIONS, isInstalled } from './project.js';
import { noteSource, SourceError } from './sources.js';

/** The innermost line of the user's own code in an error's stack. */
function placeOf(error: unknown): SourceError['place'] | undefined {
  if (error instanceof SourceError) return error.place;
  return [...String(Object(error).stack).matchAll(/^\s+at (?:.*? \()?(?:async )?((?:[A-Z]:)?[\\/].*):(\d+):\d+\)?$/gm)]
    .map(([, file = '', line]) => ({ file, line: Number(line) }))
    .find(({ file }) => !isInstalled(file) && !file.startsWith(join(ownPackage.folder, 'dist')));
}

/** The cause in one line, with the place in the user's code if the error has one. */
function describeCause(error: unknown): string {
  const reason = (messageOf(error).split('\n')[0] ?? '').replace(/[\s.]+$/, '');
  const place = placeOf(error);
  return place ? `${reason} (${relative('.', place.file)}${place.line ? `:${place.line}` : ''})` : reason;
}

/** Loads a user's TypeScript or JavaScript file and gives its exports. */
export async function loadModule(path: string): Promise<Record<string, unknown>> {
  const file = resolve(path);
  noteSource(file);
  if (!existsSync(file)) throw usageError(`There is no module at ${file}.`);
  if (!statSync(file).isFile() || !CODE_EXTENSIONS.includes(extname(file).toLowerCase())) {
    throw usageError(`${path} is not a module; name a file that ends in ${CODE_EXTENSIONS.join(', ')}.`);
  }
  try {
    return await runModule(realpathSync(file));
  } catch (cause) {
    const exitCode = cause instanceof CommandError ? cause.exitCode : undefined;
    throw new CommandError(`${path} failed to load: ${describeCause(cause)}.`, { cause, exitCode });
  }
}
