export { createTestContext, executeStep, StepContextImpl } from './direct-execution.js';
export type { ExecuteStepOptions, TestContext, TestContextOptions } from './direct-execution.js';
export { defineFlow, type Flow } from './flow.js';
export type {
  ErrorHandling,
  FlowDefinition,
  FlowGraphDefinition,
  FlowNode,
  FlowScope,
  RecoveryStrategy,
  SignalDefinition,
} from './flow-definition.js';
export { FlowError, type FlowErrorOptions } from './flow-error.js';
export type { RetryConfig } from './retry-policy.js';
export { registerService } from './services.js';
export { defineStep, registerStep } from './step.js';
export type {
  ExecutionInfo,
  SignalContext,
  StepContext,
  StepDefinition,
  StepExecutionMetadata,
  StepHistoryEntry,
  StepMetadata,
} from './step.js';
export type { CheckpointInfo } from './step-memory.js';
