// What a worker needs to run a task. What users import is in index.ts.
export type { Attachment } from './api/durable-context.js';
export * from './api/task-definition.js';
export * from './operations/execution.js';
export * from './replay/frame.js';
export * from './replay/host.js';
export * from './replay/journal.js';
export { isWrittenForClients } from './serdes/stored-error.js';
export type { AgentHost } from './api/agent-support.js';
