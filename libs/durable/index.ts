export {
  completeBatch,
  CompletionOutcome,
  continueBatch,
  NestingType,
  type BatchedInput,
  type CompletionConfig,
  type CompletionDecision,
  type CompletionItemStatus,
  type CompletionReason,
  type CompletionStatus,
  type CustomCompletionConfig,
  type ItemBatcher,
  type MapConfig,
  type MapFunc,
  type NamedParallelBranch,
  type ParallelConfig,
  type ParallelFunc,
  type ThresholdCompletionConfig,
} from './batch-config.js';
export { BatchItemStatus, type BatchItem, type BatchResult } from './batch-result.js';
export type { DurableContext } from './durable-context.js';
export { DurablePromise } from './durable-promise.js';
export type { Duration } from './duration.js';
export {
  BatchCompletionError,
  CallbackError,
  CallbackExternalError,
  CallbackSubmitterError,
  CallbackTimeoutError,
  ChildContextError,
  DurableOperationError,
  InvokeError,
  PromiseCombinatorError,
  SignalTimeoutError,
  StepError,
  StepInterruptedError,
  StepTimeoutError,
  SuspensionError,
  SuspensionExpiredError,
  TaskCancelledError,
  TaskError,
  WaitForConditionError,
  type ErrorObject,
} from './errors.js';
export {
  createFileSystemSerdes,
  FileSystemPathEncoding,
  FileSystemSerdesMode,
  type FileSystemSerdesConfig,
} from './file-serdes.js';
export type { Attachment, TaskInfo } from './host.js';
export type { DurableContextLogger, DurableLogData, DurableLogger, DurableLoggingContext } from './logger.js';
export {
  OperationSubType,
  StepSemantics,
  type ChildConfig,
  type CreateCallbackConfig,
  type InvokeConfig,
  type StepConfig,
  type StepContext,
  type StepFunc,
  type SuspendConfig,
  type SuspensionAnswer,
  type WaitForCallbackConfig,
  type WaitForConditionCheckFunc,
  type WaitForConditionConfig,
} from './operation-config.js';
export { buildPreview, FieldMatchMode, PreviewMode, type PreviewConfig, type PreviewField } from './preview.js';
export {
  createLinearRetryStrategy,
  createRetryStrategy,
  createWaitStrategy,
  JitterStrategy,
  retryPresets,
  type LinearRetryStrategyConfig,
  type RetryDecision,
  type RetryStrategy,
  type RetryStrategyConfig,
  type WaitForConditionDecision,
  type WaitForConditionWaitStrategyFunc,
  type WaitStrategyConfig,
} from './retry-strategy.js';
export {
  createClassSerdes,
  createClassSerdesWithDates,
  defaultSerdes,
  type AnySerdes,
  type AnySerdesDeserializer,
  type Serdes,
  type SerdesConfig,
  type SerdesContext,
} from './serdes.js';
export {
  defineTask,
  withDurableExecution,
  type DurableExecutionHandler,
  type TaskDefinition,
  type TaskOptions,
} from './task-definition.js';
export { withRetry, type RetryableFunc, type WithRetryConfig } from './with-retry.js';
