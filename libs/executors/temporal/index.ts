export type { WorkflowProgress } from '../../flows/flow-plan.js';
export { sendUpdate } from './activity-updates.js';
export { createTemporalAdapter, type TemporalAdapter } from './adapter.js';
export type {
  TemporalAdapterOptions,
  TemporalExecutionOptions,
  TemporalRegistrationOptions,
  TemporalWorkflowDefinition,
} from './adapter-options.js';
export type { TemporalExecutorConfig, TemporalWorkflowInput } from './executor-config.js';
export { TemporalTaskExecutor } from './temporal-executor.js';
