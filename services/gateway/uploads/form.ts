import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { GatewaySettings } from '../../../libs/process/index.js';
import type { Upload } from '../../../libs/lifecycle/index.js';
import { createTaskRequest } from '../../../protocol/tasks.js';
import { parseJson } from '../bodies/json.js';
import { decodeText } from '../bodies/text.js';
import { HttpError, validationError } from '../http-error.js';
import { safeFileName } from './file-name.js';
import { readParts, type Part } from './parts.js';

const FILE_FIELD = /^attachments?(\[\d*\])?$/;
const JSON_FIELDS = ['input', 'metadata', 'tags'];
const TEXT_FIELD_BYTES = 4096;
const CONTENT_TYPE = /^[\w!#$&^.+-]{1,127}\/[\w!#$&^.+-]{1,127}$/;
const TYPE_PARAMETERS = /^(?=.{1,255}$)(?:; *[\w.+-]+=(?:[\w.,+-]+|"[ !#-[\]-~]*"))+$/;
/** Room for the fields, and for file boxes that a form left empty. */
const OTHER_PARTS = 32;

function refusal(message: string): HttpError {
  return new HttpError('UPLOAD_VALIDATION_ERROR', message);
}

/** Streams the files of a multipart creation into `upload`, and resolves with its fields as a JSON body would have them. */
export async function readForm(
  body: Readable,
  contentType: string,
  upload: Upload,
  settings: GatewaySettings,
): Promise<Record<string, unknown>> {
  const { maxAttachments, maxAttachmentBytes, maxBodyBytes } = settings;
  const maxParts = maxAttachments + OTHER_PARTS;
  const maxBytes =
    maxAttachments * maxAttachmentBytes + JSON_FIELDS.length * maxBodyBytes + maxParts * TEXT_FIELD_BYTES;
  const fields: Record<string, unknown> = {};
  for await (const part of readParts(body, contentType, { maxParts, maxBytes })) {
    const path = part.field;
    if (FILE_FIELD.test(path)) await addFile(part, upload, settings);
    else if (Object.hasOwn(fields, path)) throw validationError([{ path, message: 'is given twice' }]);
    else if (Object.hasOwn(createTaskRequest.shape, path)) fields[path] = await readField(part, settings);
    else if (part.fileName === undefined) throw validationError([{ path, message: 'is not a known field' }]);
    else await addFile(part, upload, settings);
  }
  return fields;
}

/** A form sends a box that was left empty as empty text, which counts as absent. */
async function readField(part: Part, { maxBodyBytes, maxDepth }: GatewaySettings): Promise<unknown> {
  const what = `The field "${part.field}"`;
  const isJson = JSON_FIELDS.includes(part.field);
  const text = decodeText(await buffer(part.read(what, isJson ? maxBodyBytes : TEXT_FIELD_BYTES)), what);
  if (text === '') return undefined;
  if (part.field === 'priority' && /^[+-]?\d+$/.test(text.trim())) return Number(text);
  return isJson ? parseJson(text, what, maxDepth) : text;
}

async function addFile(part: Part, upload: Upload, settings: GatewaySettings): Promise<void> {
  const name = safeFileName(part.fileName);
  const what = `The attachment "${name}"`;
  const chunks = part.read(what, settings.maxAttachmentBytes);
  const first = await chunks.next();
  if (first.done && !part.fileName) return;
  // Almost always `curl -F attachment=notes.txt`, which sends the name rather than the file.
  if (part.fileName === undefined && part.contentType === 'text/plain') {
    throw refusal(
      `The part "${part.field}" is text, not a file: it has no filename. With curl, put @ before the path.`,
    );
  }
  const count = upload.attachments.length + 1;
  if (count > settings.maxAttachments) {
    throw refusal(`The task has at least ${count} attachments; the limit is ${settings.maxAttachments}.`);
  }
  const contentType = CONTENT_TYPE.test(part.contentType) ? part.contentType : 'application/octet-stream';
  if (!isAllowed(contentType, settings.attachmentTypes)) {
    throw refusal(`${what} is ${contentType}; the allowed types are ${settings.attachmentTypes.join(', ')}.`);
  }
  const parameters =
    contentType === part.contentType && TYPE_PARAMETERS.test(part.typeParameters) ? part.typeParameters : '';
  async function* whole(): AsyncGenerator<Buffer> {
    if (!first.done) yield first.value;
    yield* chunks;
  }
  await upload.add({ name, contentType: contentType + parameters }, whole());
}

function isAllowed(contentType: string, allowed: readonly string[]): boolean {
  const forms = [contentType, contentType.replace(/\/.*/, '/*')];
  return allowed.length === 0 || allowed.some((type) => forms.includes(type.toLowerCase()));
}
