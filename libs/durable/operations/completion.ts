import { checkCount, checkFunction, refuse } from '../api/argument.js';
import {
  CompletionOutcome,
  type CompletionConfig,
  type CompletionReason,
  type CompletionStatus,
} from '../api/batch-config.js';

export function checkCompletionConfig(config: CompletionConfig): void {
  const { shouldComplete, minSuccessful, toleratedFailureCount, toleratedFailurePercentage: percentage } = config;
  checkCount(minSuccessful, 'completionConfig.minSuccessful', 0);
  checkCount(toleratedFailureCount, 'completionConfig.toleratedFailureCount', 0);
  if (percentage !== undefined && !(typeof percentage === 'number' && percentage >= 0 && percentage <= 100)) {
    refuse('completionConfig.toleratedFailurePercentage', percentage, 'a number from 0 to 100');
  }
  if (shouldComplete === undefined) return;
  checkFunction(shouldComplete, 'completionConfig.shouldComplete');
  if ((minSuccessful ?? toleratedFailureCount ?? percentage) !== undefined) {
    throw new TypeError('completionConfig takes either shouldComplete or thresholds such as minSuccessful, not both.');
  }
}

/** Why the batch is over, or undefined while it goes on. */
export function completionReason(config: CompletionConfig, status: CompletionStatus): CompletionReason | undefined {
  const { successCount, failureCount, completedCount, totalCount } = status;
  const allDone = completedCount === totalCount ? 'ALL_COMPLETED' : undefined;
  if (config.shouldComplete) {
    const decision = config.shouldComplete(status);
    if (!decision.complete) return allDone;
    return decision.outcome === CompletionOutcome.FAILED ? 'CUSTOM_COMPLETION_FAILED' : 'CUSTOM_COMPLETION_SUCCEEDED';
  }
  const { minSuccessful, toleratedFailureCount, toleratedFailurePercentage } = config;
  const failsFast = (minSuccessful ?? toleratedFailureCount ?? toleratedFailurePercentage) === undefined;
  if (
    failureCount > (failsFast ? 0 : (toleratedFailureCount ?? Infinity)) ||
    (failureCount / totalCount) * 100 > (toleratedFailurePercentage ?? Infinity)
  ) {
    return 'FAILURE_TOLERANCE_EXCEEDED';
  }
  const enough = completedCount > 0 && successCount >= (minSuccessful ?? Infinity);
  return allDone ?? (enough ? 'MIN_SUCCESSFUL_REACHED' : undefined);
}
