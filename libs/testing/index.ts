export { CloudDurableTestRunner, InvocationType } from './cloud-runner.js';
export { DeterministicExecutor, type DeterministicExecutorOptions } from './deterministic-executor.js';
export type { DurableOperation } from './durable-operation.js';
export type { HistoryEvent } from './history-event.js';
export {
  LocalDurableTestRunner,
  type DurableTestRunner,
  type InvokeRequest,
  type LocalDurableTestRunnerParameters,
  type LocalDurableTestRunnerSetupParameters,
} from './local-runner.js';
export type {
  CallbackDetails,
  ChainedInvokeDetails,
  ContextDetails,
  StepDetails,
  SuspensionDetails,
  WaitResultDetails,
} from './operation-details.js';
export type { Operation } from './operation-record.js';
export type { Invocation } from './run-record.js';
export { ExecutionStatus, OperationStatus, OperationType, WaitingOperationStatus } from './statuses.js';
export type { TestResultError } from './test-error.js';
export type { TestResult } from './test-result.js';
