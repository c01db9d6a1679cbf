export interface AttachmentInfo {
  name: string;
  contentType: string;
  sizeBytes: number;
  /** Hexadecimal. */
  sha256: string;
}
