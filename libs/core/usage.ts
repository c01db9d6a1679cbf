import type { Usage } from '../../protocol/tasks.js';

/** A step saves each attempt's tokens as state under this prefix and the attempt's number. */
export const USAGE_KEY = 'taskreel.usage:';

export const NO_USAGE: Usage = { inputTokens: 0, outputTokens: 0 };

export function addUsage(sum: Usage = NO_USAGE, more: Partial<Usage> = {}): Usage {
  return {
    inputTokens: sum.inputTokens + (more.inputTokens ?? 0),
    outputTokens: sum.outputTokens + (more.outputTokens ?? 0),
  };
}
