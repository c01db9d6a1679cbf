import { constants, openAsBlob } from 'node:fs';
import { access, readFile, stat } from 'node:fs/promises';
import { basename, extname } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { codeOf, messageOf, usageError } from '../command-error.js';
import { decodeText } from '../text-decoding.js';
import { oneLine } from './terminal-text.js';

const CONTENT_TYPES: Record<string, string> = {
  '.txt': 'text/plain',
  '.log': 'text/plain',
  '.md': 'text/markdown',
  '.csv': 'text/csv',
  '.html': 'text/html',
  '.json': 'application/json',
  '.xml': 'application/xml',
  '.pdf': 'application/pdf',
  '.zip': 'application/zip',
  '.png': 'image/png',
  '.jpg': 'image/jpeg',
  '.jpeg': 'image/jpeg',
  '.gif': 'image/gif',
  '.webp': 'image/webp',
  '.mp3': 'audio/mpeg',
  '.wav': 'audio/wav',
  '.mp4': 'video/mp4',
};

const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not read it',
};

function unreadable(path: string): (error: unknown) => never {
  return (error) => {
    throw usageError(`Cannot read ${path}: ${FILE_FAULTS[String(codeOf(error))] ?? messageOf(error)}.`);
  };
}

export function parseJson(text: string, source: string): unknown {
  if (text.trim() === '') throw usageError(`${source} is empty; it should hold JSON.`);
  try {
    return JSON.parse(text);
  } catch (error) {
    const unquoted = /^\s*'?\{\s*\w+\s*:/.test(text)
      ? '; names need double quotes, which a shell may have removed'
      : '';
    throw usageError(`${source} is not JSON (${oneLine(messageOf(error))})${unquoted}.`);
  }
}

export function parseObject(text: string | undefined, source: string): Record<string, unknown> | undefined {
  if (text === undefined) return undefined;
  const value = parseJson(text, source);
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw usageError(`${source} must be a JSON object.`);
  return { ...value };
}

export async function readInput({ input, inputFile }: { input?: string; inputFile?: string }): Promise<unknown> {
  const file = input === '-' ? input : inputFile;
  if (file === undefined) return input === undefined ? undefined : parseJson(input, '--input');
  const source = file === '-' ? 'Standard input' : file;
  const bytes = file === '-' ? await buffer(process.stdin) : await readFile(file).catch(unreadable(file));
  return parseJson(decodeText(bytes, source), source);
}

/** The file is read from disk as it is sent. */
export async function openAttachment(path: string): Promise<File> {
  await access(path, constants.R_OK).catch(unreadable(path));
  if (!(await stat(path)).isFile()) throw usageError(`Cannot attach ${path}: it is not a file.`);
  const type = CONTENT_TYPES[extname(path).toLowerCase()] ?? 'application/octet-stream';
  return new File([await openAsBlob(path)], basename(path), { type });
}

export function readPriority(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[+-]?\d+$/.test(text)) return Number(text);
  throw usageError(`--priority must be a whole number, not ${JSON.stringify(text)}.`);
}
