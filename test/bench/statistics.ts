export function percentile(values: number[], rank: number): number {
  const value = Float64Array.from(values).sort()[Math.ceil((values.length * rank) / 100) - 1];
  if (value === undefined) throw new Error('Nothing was measured.');
  return value;
}

export const median = (values: number[]): number =>
  (percentile(values, 50) -
    percentile(
      values.map((value) => -value),
      50,
    )) /
  2;

export const figure = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export const withSpread = (values: number[]): string =>
  figure(median(values)) +
  (values.length > 1 ? ` (${figure(Math.min(...values))}–${figure(Math.max(...values))})` : '');

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Keeps `width` calls in flight for as long as `more` allows, and gives the time of each. */
export async function inFlight(
  width: number,
  more: (index: number) => boolean,
  call: (index: number) => Promise<unknown>,
): Promise<number[]> {
  const times: number[] = [];
  let next = 0;
  const lane = async (): Promise<void> => {
    while (more(next)) times.push(await timed(() => call(next++)));
  };
  await Promise.all(Array.from({ length: width }, lane));
  return times;
}

export function forSeconds(seconds: number): () => boolean {
  const end = performance.now() + seconds * 1000;
  return () => performance.now() < end;
}
