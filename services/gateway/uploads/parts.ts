import { on, type EventEmitter } from 'node:events';
import { finished, type Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { HttpError, tooLarge } from '../http-error.js';
import { withIntendedName } from './file-name.js';

const MAX_PART_HEADER_BYTES = 16 * 1024;

export interface Part {
  field: string;
  fileName: string | undefined;
  contentType: string;
  /** What follows the content type as it was sent, such as `; charset=utf-8`. */
  typeParameters: string;
  /** Must be read to its end before the next part. Throws a 413 about `what` past `maxBytes`. */
  read(what: string, maxBytes: number): AsyncGenerator<Buffer>;
}

function malformed(cause: unknown): HttpError {
  if (cause instanceof HttpError) return cause;
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new HttpError('INVALID_REQUEST', `The multipart body cannot be read: ${reason}.`, { cause });
}

/** Busboy shows a part's headers only to its inner parser, which is private. That is why its version is pinned. */
function onPartHeaders(
  parser: BusboyInstance,
  listener: (headers: Record<string, string[] | undefined>) => void,
): void {
  (parser as BusboyInstance & { _parser: { parser: EventEmitter } })._parser.parser.on('part', (part: EventEmitter) => {
    part.prependListener('header', listener);
  });
}

function openParser(contentType: string, maxParts: number): BusboyInstance {
  try {
    return new Busboy({
      headers: { 'content-type': contentType },
      // Fields come as bytes too, since a field read from a file may be UTF-16.
      isPartAFile: () => true,
      preservePath: true,
      limits: { parts: maxParts, headerSize: MAX_PART_HEADER_BYTES },
    });
  } catch (cause) {
    throw malformed(cause);
  }
}

/** Reads no faster than the parts are consumed. Leaving early detaches from the body and leaves the socket open. */
export async function* readParts(
  body: Readable,
  contentType: string,
  limits: { maxParts: number; maxBytes: number },
): AsyncGenerator<Part> {
  const parser = openParser(contentType, limits.maxParts);
  const parameters = new Map<Readable, string>();
  let latestParameters = '';
  onPartHeaders(parser, (headers) => {
    headers['content-disposition'] &&= headers['content-disposition'].map(withIntendedName);
    latestParameters = /;.*/.exec(headers['content-type']?.[0] ?? '')?.[0].trimEnd() ?? '';
  });
  const stop = new AbortController();
  const fail = (cause: unknown): void => {
    stop.abort(malformed(cause));
    for (const stream of parameters.keys()) stream.destroy();
  };
  let size = 0;
  const count = (chunk: Buffer): void => {
    size += chunk.length;
    if (size > limits.maxBytes) fail(tooLarge('The multipart body', limits.maxBytes, { receivedBytes: size }));
  };

  parser.on('file', (_field, stream) => parameters.set(stream.on('error', fail), latestParameters));
  parser.on('partsLimit', () =>
    fail(new HttpError('UPLOAD_VALIDATION_ERROR', `The body has more than ${limits.maxParts} parts.`)),
  );
  parser.on('error', fail);
  const files = on(parser, 'file', { signal: stop.signal, close: ['finish'] });
  const unwatch = finished(body, (error) => error && fail('the connection closed before it ended'));
  body.on('data', count).pipe(parser);

  async function* read(stream: Readable, what: string, maxBytes: number): AsyncGenerator<Buffer> {
    let partSize = 0;
    try {
      for await (const chunk of stream as AsyncIterable<Buffer>) {
        if ((partSize += chunk.length) > maxBytes) throw tooLarge(what, maxBytes, { receivedBytes: partSize });
        yield chunk;
      }
    } catch (error) {
      stop.signal.throwIfAborted();
      throw malformed(error);
    }
  }

  try {
    for await (const file of files as AsyncIterable<
      [string | undefined, Readable, string | undefined, string, string]
    >) {
      const [field = '', stream, fileName, , partType] = file;
      yield {
        field,
        fileName,
        contentType: partType,
        typeParameters: parameters.get(stream) ?? '',
        read: (what, maxBytes) => read(stream, what, maxBytes),
      };
    }
  } catch (error) {
    stop.signal.throwIfAborted();
    throw malformed(error);
  } finally {
    unwatch();
    body.off('data', count).unpipe(parser);
  }
  stop.signal.throwIfAborted();
}
