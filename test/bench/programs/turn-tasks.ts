import { defineAgent } from 'taskreel/agent';
import { agentSettings } from '../agent.js';

export const turn = defineAgent({ type: 'turn', ...agentSettings });
