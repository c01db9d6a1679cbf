export { defineAgent, runAgent, type AgentTaskOptions } from './define-agent.js';
export type { AgentDefinition, AgentInput, AgentOptions, AgentResult, AgentTools } from './options.js';
export { scriptedModel, type ScriptedReply } from './scripted-model.js';
export type { SubAgentOutput } from './sub-agent.js';
export { durableTool, stepOf, type DurableToolOptions } from './tools.js';
