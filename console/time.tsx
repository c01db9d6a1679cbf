import { useEffect, useState, type ReactNode } from 'react';

const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  return formatSeconds(Math.round(ms / 1000));
}

/** In its two largest units. */
function formatSeconds(seconds: number): string {
  const index = UNITS.findIndex(([, size]) => seconds >= size);
  const [unit, size] = UNITS[index] ?? ['s', 1];
  const [nextUnit, nextSize] = UNITS[index + 1] ?? ['', Infinity];
  const rest = Math.floor((seconds % size) / nextSize);
  return `${Math.floor(seconds / size)}${unit}${rest > 0 ? ` ${rest}${nextUnit}` : ''}`;
}

/** The time of this render. While `ticking`, there is one every second. */
export function useNow(ticking = true): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    if (!ticking) return;
    const timer = setInterval(() => setTick((tick) => tick + 1), 1000);
    return () => clearInterval(timer);
  }, [ticking]);
  return Date.now();
}

export function RelativeTime({ at }: { at: string }): ReactNode {
  const seconds = Math.round((Date.parse(at) - useNow()) / 1000);
  const span = formatSeconds(Math.abs(seconds));
  return (
    <time dateTime={at} title={at}>
      {seconds === 0 ? 'just now' : seconds > 0 ? `in ${span}` : `${span} ago`}
    </time>
  );
}

export function Elapsed({ from, to }: { from: string; to?: string }): ReactNode {
  const now = useNow(to === undefined);
  return formatDuration((to === undefined ? now : Date.parse(to)) - Date.parse(from));
}

export function ClockTime({ at }: { at: string }): ReactNode {
  return (
    <time dateTime={at} title={at}>
      {new Date(at).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' })}
    </time>
  );
}
