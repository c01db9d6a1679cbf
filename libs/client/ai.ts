export type { ChatQuestion, ChatTask } from './chat-chunks.js';
export { pipeToStep, writeToChat } from './chat-step.js';
export { TaskreelChatTransport, type ChatTaskInput, type TaskreelChatTransportOptions } from './chat-transport.js';
