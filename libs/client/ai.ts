export type { HistoryState } from './ai/agent-conversation.js';
export type { ChatQuestion, ChatTask } from './ai/message.js';
export { pipeToStep, writeToChat, type PipeOptions } from './ai/chat-step.js';
export {
  TaskreelChatTransport,
  type AgentChatOptions,
  type ChatTaskInput,
  type TaskreelChatTransportOptions,
} from './ai/chat-transport.js';
