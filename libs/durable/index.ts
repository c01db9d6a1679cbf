export {
  completeBatch,
  CompletionOutcome,
  continueBatch,
  NestingType,
  type BatchedInput,
  type CompletionConfig,
  type CompletionDecision,
  type CompletionItemStatus,
  type CompletionStatus,
  type CustomCompletionConfig,
  type ItemBatcher,
  type MapConfig,
  type ParallelConfig,
  type ThresholdCompletionConfig,
} from './api/batch-config.js';
export {
  BatchCompletionError,
  BatchItemStatus,
  type BatchItem,
  type BatchResult,
  type CompletionReason,
} from './api/batch-result.js';
export type {
  Attachment,
  DurableContext,
  MapFunc,
  NamedParallelBranch,
  ParallelFunc,
  TaskInfo,
} from './api/durable-context.js';
export { DurablePromise } from './api/durable-promise.js';
export type { Duration } from './api/duration.js';
export {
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
} from './api/errors.js';
export {
  createFileSystemSerdes,
  FileSystemPathEncoding,
  FileSystemSerdesMode,
  type FileSystemSerdesConfig,
} from './serdes/file-serdes.js';
export type { DurableContextLogger, DurableLogData, DurableLogger, DurableLoggingContext } from './api/logger.js';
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
} from './api/operation-config.js';
export { buildPreview, FieldMatchMode, PreviewMode, type PreviewConfig, type PreviewField } from './serdes/preview.js';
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
} from './api/retry-strategy.js';
export {
  createClassSerdes,
  createClassSerdesWithDates,
  defaultSerdes,
  type AnySerdes,
  type AnySerdesDeserializer,
  type Serdes,
  type SerdesConfig,
  type SerdesContext,
} from './api/serdes.js';
export {
  defineTask,
  withDurableExecution,
  type DurableExecutionHandler,
  type TaskDefinition,
  type TaskOptions,
} from './api/task-definition.js';
export type { TaskAccess } from '../core/task-type.js';
export { withRetry, type RetryableFunc, type WithRetryConfig } from './api/with-retry.js';
export type { Throttle } from './api/throttle.js';
