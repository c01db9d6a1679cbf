import { setTimeout as sleep } from 'node:timers/promises';

export interface StreamSpec {
  tokens: number;
  /** Token `n` is due at `startMs + n * everyMs`. Without it, tokens come as fast as they are taken. */
  pace?: { startMs: number; everyMs: number };
}

/** The machine's monotonic clock, which is the same in every process. */
export const clockMs = (): number => Number(process.hrtime.bigint()) / 1e6;

/** The stand-in for a model. A token is its own index between two marks. */
export async function produce({ tokens, pace }: StreamSpec, write: (token: string) => unknown): Promise<number> {
  for (let index = 0; index < tokens; index++) {
    const early = pace ? pace.startMs + index * pace.everyMs - clockMs() : 0;
    if (early > 0) await sleep(early);
    await write(`~${index}~`);
  }
  return tokens;
}
