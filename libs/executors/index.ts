export type { ExecutorHealth, ExecutorTask, Submission, TaskExecutor } from './executor.js';
export { ExecutorError } from './executor-error.js';
export { defineExecutorTask, type ExecutorTaskOptions } from './executor-task.js';
export { HttpTaskExecutor, type HttpExecutorOptions } from './http/http-executor.js';
export type { ExecutorUpdate } from './update.js';
