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

export const CALLS_PER_TURN = 3;
export const TOKENS_PER_CALL = 200;
/** To this message the mock model says one token and pauses, so that no later work delays that token. */
export const PAUSING = 'Say one word.';
