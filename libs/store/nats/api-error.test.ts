import { expect, it } from 'vitest';
import { isAlreadyRemoved } from './api-error.js';

it('does not take a delete that failed for one that had nothing to do', () => {
  const failure = (description: string) => ({ code: 500, err_code: 10057, description });
  expect(isAlreadyRemoved(failure('no message found'))).toBe(true);
  expect(isAlreadyRemoved(failure('write 1.blk: no space left on device'))).toBe(false);
});
