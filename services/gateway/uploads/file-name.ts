const MAX_NAME_BYTES = 255;
const MAX_EXTENSION_LENGTH = 16;

/** .NET, and so PowerShell, sends a name outside ASCII as a MIME encoded word. */
function decodeWord(name: string): string {
  const base64 = /^=\?utf-8\?b\?([\w+/=]*)\?=$/i.exec(name)?.[1];
  return base64 === undefined ? name : Buffer.from(base64, 'base64').toString();
}

const PARAMETER = /;\s*([\w*]+)=("(?:\\.|[^"\\])*"|[^;]*)/g;

/**
 * Rewrites a part's Content-Disposition so that the parser finds the name that the client meant. `filename*` replaces
 * its ASCII fallback. Browsers write a quote or a line break as %22, %0D or %0A, and each would become `_` anyway.
 */
export function withIntendedName(disposition: string): string {
  const extended = [...disposition.matchAll(PARAMETER)].some(
    ([, name = '', value = '']) => name.toLowerCase() === 'filename*' && /^[^']*'[^']*'[^"]/.test(value),
  );
  const dropped = extended ? 'filename' : 'filename*';
  return disposition
    .replace(PARAMETER, (parameter, name: string) => (name.toLowerCase() === dropped ? '' : parameter))
    .replace(/%(22|0D|0A)/gi, '_');
}

function shorten(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const dot = name.lastIndexOf('.');
  const extension = dot > 0 && name.length - dot <= MAX_EXTENSION_LENGTH ? name.slice(dot) : '';
  const room = new Uint8Array(MAX_NAME_BYTES - Buffer.byteLength(extension));
  return name.slice(0, new TextEncoder().encodeInto(name, room).read) + extension;
}

/** A name that a handler can join to a folder on any system. Letters of every script stay as they are. */
export function safeFileName(given: string | undefined): string {
  const base =
    decodeWord(given ?? '')
      .split(/[/\\]/)
      .at(-1) ?? '';
  const plain = base
    .replace(/[\p{Control}\p{Bidi_Control}<>:"|?*]/gu, '_')
    .trim()
    .replace(/^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/i, '_');
  return shorten(plain).replace(/[. ]+$/, '') || 'attachment';
}
