import { expect, it } from 'vitest';
import { TaskError } from '../api/errors.js';
import { failedOutcome, operationError, storeError } from './stored-error.js';

it.each(['DECLINED', 'no "id"', 'C:\\temp', 'two\nlines'])('keeps the code %j through a step', (code) => {
  const rebuilt = operationError(storeError(new TaskError('No.', { code, retryable: true })));
  expect(failedOutcome(rebuilt, 'TASK_ERROR')).toMatchObject({ code, retryable: true });
});

it.each(['not JSON', 'null', '{"taskError":{"code":5}}'])('takes no code from the error data %s', (data) => {
  const thrown = operationError({ name: 'CallbackError', message: 'No.', data });
  expect(failedOutcome(thrown, 'TASK_ERROR')).toMatchObject({ code: 'TASK_ERROR', retryable: false });
});
