export type { ExecutorHealth, ExecutorTask, Submission, TaskExecutor } from './executor.js';
export { ExecutorError } from './executor-error.js';
export type { ExecutorUpdate } from './update.js';
