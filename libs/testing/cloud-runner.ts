import type { LocalDurableTestRunner } from './local-runner.js';
import type { Unchecked } from './starter.js';

/** Lambda's kinds of invocation, for tests that import them. Nothing here reads one. */
export const InvocationType = { DryRun: 'DryRun', Event: 'Event', RequestResponse: 'RequestResponse' } as const;
export type InvocationType = keyof typeof InvocationType;

/** Exists so that a file which also holds tests for Lambda still loads. Constructing it throws. */
export class CloudDurableTestRunner<Result = Unchecked> {
  declare run: LocalDurableTestRunner<Result>['run'];
  declare reset: LocalDurableTestRunner<Result>['reset'];
  declare getOperation: LocalDurableTestRunner<Result>['getOperation'];
  declare getOperationByIndex: LocalDurableTestRunner<Result>['getOperationByIndex'];
  declare getOperationByNameAndIndex: LocalDurableTestRunner<Result>['getOperationByNameAndIndex'];
  declare getOperationById: LocalDurableTestRunner<Result>['getOperationById'];

  constructor(parameters: { functionName: string; client?: unknown; config?: unknown }) {
    throw new Error(
      `CloudDurableTestRunner would call "${parameters?.functionName}" on AWS Lambda. ` +
        'Use LocalDurableTestRunner, or call a running gateway with taskreel/client.',
    );
  }
}
