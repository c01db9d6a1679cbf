export type { ChatQuestion, ChatTask } from './ai/chat-chunks.js';
export { pipeToStep, writeToChat } from './ai/chat-step.js';
export { TaskreelChatTransport, type ChatTaskInput, type TaskreelChatTransportOptions } from './ai/chat-transport.js';
