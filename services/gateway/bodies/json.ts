import { HttpError } from '../http-error.js';

/** Counted on the text, so that a hostile value is refused before anything builds or walks it. */
function nestingDepth(text: string): number {
  let depth = 0;
  let deepest = 0;
  let inString = false;
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (inString) {
      if (character === '\\') index++;
      else if (character === '"') inString = false;
    } else if (character === '"') inString = true;
    else if (character === '{' || character === '[') deepest = Math.max(deepest, ++depth);
    else if (character === '}' || character === ']') depth--;
  }
  return deepest;
}

function hint(text: string): string {
  if (/^\s*['{]+\s*['\w]/.test(text)) return ' Names and strings need double quotes; a shell may have removed them.';
  if (/[{,:]\s*[“”]/.test(text)) return ' It has curly quotes where straight ones belong.';
  return '';
}

/** `what` begins the message of an error. */
export function parseJson(text: string, what: string, maxDepth: number): unknown {
  const depth = nestingDepth(text);
  if (depth > maxDepth) {
    throw new HttpError('INVALID_REQUEST', `${what} is nested ${depth} levels deep; the limit is ${maxDepth}.`, {
      details: { limit: maxDepth, actual: depth },
    });
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error);
    throw new HttpError('INVALID_REQUEST', `${what} is not valid JSON: ${reason}.${hint(text.slice(0, 4096))}`);
  }
}
