const UNITS = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB'];

/** A size for an error message, such as "21.4 MiB". */
export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${UNITS[power]}`;
}
