/** Describes a file that was sent with a task. */
export interface AttachmentInfo {
  name: string;
  contentType: string;
  sizeBytes: number;
  /** Hexadecimal. */
  sha256: string;
}

/** `text/plain`, of `text/plain; charset=utf-8`. */
export function mediaTypeOf({ contentType }: Pick<AttachmentInfo, 'contentType'>): string {
  return contentType.replace(/;.*/, '');
}
