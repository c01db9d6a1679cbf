import { finished } from 'node:stream/promises';
import { streamText } from 'ai';
import { agentSettings } from '../agent.js';
import { serve } from '../peer-server.js';

const { instructions, ...settings } = agentSettings;

serve(async (_, body, response) => {
  const { message } = JSON.parse(body) as { message: string };
  streamText({ ...settings, system: instructions, prompt: message }).pipeUIMessageStreamToResponse(response);
  await finished(response);
});
