import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseJson, type AnySerdes } from '../api/serdes.js';

/** Which values go to a file. */
export enum FileSystemSerdesMode {
  ALWAYS = 'ALWAYS',
  /** Only values over 255 KiB go to a file. */
  OVERFLOW = 'OVERFLOW',
}

/** Whether ids are percent-encoded or hashed in the paths of stored values. */
export enum FileSystemPathEncoding {
  URI = 'URI',
  HASH = 'HASH',
}

/** The options of `createFileSystemSerdes`. */
export interface FileSystemSerdesConfig {
  storageMode?: FileSystemSerdesMode;
  pathEncoding?: FileSystemPathEncoding;
  generatePreview?: (value: unknown) => Record<string, unknown> | undefined;
}

const MAX_INLINE_BYTES = 255 * 1024;

/** Keeps values as JSON files in a folder that every worker mounts. Nothing removes the files. */
export function createFileSystemSerdes(basePath: string, config: FileSystemSerdesConfig = {}): AnySerdes {
  const segment = (text: string): string =>
    config.pathEncoding === FileSystemPathEncoding.HASH
      ? createHash('sha256').update(text).digest('hex')
      : encodeURIComponent(text);
  return {
    serialize: async (value, { durableExecutionArn, entityId }) => {
      const data = JSON.stringify(value);
      if (data === undefined) return undefined;
      if (config.storageMode === FileSystemSerdesMode.OVERFLOW) {
        const inline = JSON.stringify({ data });
        if (Buffer.byteLength(inline) <= MAX_INLINE_BYTES) return inline;
      }
      const folder = join(basePath, segment(durableExecutionArn));
      // A worker that has lost its claim may still write, and must not replace the file that a checkpoint names.
      const file = join(folder, `${segment(entityId)}-${randomUUID()}.json`);
      await mkdir(folder, { recursive: true });
      await writeFile(file, data, { flush: true });
      return JSON.stringify({ file, preview: config.generatePreview?.(value) });
    },
    deserialize: async (text) => {
      const envelope = parseJson(text) as { file?: string; data?: string } | undefined;
      return parseJson(envelope?.file ? await readFile(envelope.file, 'utf8') : envelope?.data);
    },
  };
}
