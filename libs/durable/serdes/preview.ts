import { isObject } from '../api/argument.js';

/** Whether a preview starts from all of a value's fields or from none. */
export enum PreviewMode {
  INCLUDE_ALL = 'INCLUDE_ALL',
  EXCLUDE_ALL = 'EXCLUDE_ALL',
}

/** How the name of a preview's field is matched. */
export enum FieldMatchMode {
  /** The name is any one part of the field's path. This is the default. */
  ANYWHERE = 'ANYWHERE',
  /** The name is the whole path, with dots. */
  PATH = 'PATH',
}

/** Names a field for a preview to show, hide or mask. */
export interface PreviewField {
  name: string;
  match?: FieldMatchMode;
}

/** Which fields `buildPreview` shows, hides and masks. */
export interface PreviewConfig {
  mode: PreviewMode;
  include?: PreviewField[];
  /** Wins over `include` and `mask`. */
  exclude?: PreviewField[];
  mask?: PreviewField[];
  /** `***` unless given. */
  maskString?: string;
  /** 4096 unless given. */
  maxPreviewBytes?: number;
}

const UNSAFE_KEYS = ['__proto__', 'constructor', 'prototype'];

function matches(fields: PreviewField[] = [], path: string[]): boolean {
  return fields.some(({ name, match }) =>
    match === FieldMatchMode.PATH ? path.join('.') === name : path.includes(name),
  );
}

/** The elements of an array all have the array's own path. */
function* shownFields(value: unknown, path: string[], config: PreviewConfig): Generator<[string[], unknown]> {
  if (Array.isArray(value)) for (const element of value) yield* shownFields(element, path, config);
  if (!isObject(value)) return;
  for (const [key, field] of Object.entries(value)) {
    const fieldPath = [...path, key];
    if (UNSAFE_KEYS.includes(key) || key.includes('.') || matches(config.exclude, fieldPath)) continue;
    if (matches(config.mask, fieldPath)) yield [fieldPath, config.maskString ?? '***'];
    else if (typeof field === 'object' && field !== null) yield* shownFields(field, fieldPath, config);
    else if (config.mode === PreviewMode.INCLUDE_ALL || matches(config.include, fieldPath)) yield [fieldPath, field];
  }
}

/** A small, masked extract of a value, to keep in a checkpoint while the value itself is in a file. */
export function buildPreview(value: unknown, config: PreviewConfig): Record<string, unknown> | undefined {
  let preview: Record<string, unknown> | undefined;
  let roomBytes = (config.maxPreviewBytes ?? 4096) - '{}'.length;
  for (const [path, field] of shownFields(value, [], config)) {
    roomBytes -= Buffer.byteLength(`"${path.join('.')}":${JSON.stringify(field)},`);
    if (roomBytes < 0) break;
    let holder = (preview ??= {});
    path.forEach((key, depth) => {
      const inner = holder[key];
      if (depth === path.length - 1) holder[key] = field;
      else holder = holder[key] = isObject(inner) ? inner : {};
    });
  }
  return preview;
}
