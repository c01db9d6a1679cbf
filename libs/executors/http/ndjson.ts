import { formatBytes } from '../../../protocol/format-bytes.js';
import { ExecutorError } from '../executor-error.js';

const NEWLINE = 0x0a;
const decoder = new TextDecoder('utf-8', { fatal: true });

/** Yields the JSON value of each line, holding at most one line in memory. Blank lines are heartbeats. */
export async function* readNdjson(chunks: AsyncIterable<Uint8Array>, maxLineBytes: number): AsyncGenerator<unknown> {
  let line = Buffer.alloc(0);
  let length = 0;
  let lineNumber = 1;

  // One growing buffer rather than a list of chunks, so that a line sent byte by byte costs no more than its size.
  function hold(bytes: Uint8Array): void {
    const needed = length + bytes.length;
    if (needed > maxLineBytes) throw lineTooLong(lineNumber, maxLineBytes);
    if (needed > line.length) line = Buffer.concat([line.subarray(0, length)], Math.min(maxLineBytes, needed * 2));
    line.set(bytes, length);
    length = needed;
  }

  for await (const chunk of chunks) {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      hold(chunk.subarray(start, end));
      yield* parseLine(line.subarray(0, length), lineNumber++);
      length = 0;
      start = end + 1;
    }
    hold(chunk.subarray(start));
  }
  yield* parseLine(line.subarray(0, length), lineNumber);
}

function parseLine(bytes: Uint8Array, lineNumber: number): unknown[] {
  try {
    // The decoder drops a byte order mark, and JSON allows the CR of a CRLF.
    const text = decoder.decode(bytes);
    return text.trim() === '' ? [] : [JSON.parse(text)];
  } catch (cause) {
    // A response that was cut off looks the same, so another attempt may succeed.
    throw new ExecutorError(`Line ${lineNumber} of the executor's response is not JSON in UTF-8.`, {
      code: 'EXECUTOR_PROTOCOL_ERROR',
      retryable: true,
      cause,
    });
  }
}

function lineTooLong(lineNumber: number, maxLineBytes: number): ExecutorError {
  return new ExecutorError(
    `Line ${lineNumber} of the executor's response is longer than ${formatBytes(maxLineBytes)} (maxLineBytes). ` +
      'Send one update per line, and store large values elsewhere.',
    { code: 'EXECUTOR_PROTOCOL_ERROR', retryable: false },
  );
}
