import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import { PAUSING } from '../tokens.js';
import type { AgentSystem, Setup } from './system.js';

export async function startAiSdk({ group }: Setup): Promise<AgentSystem> {
  const http = new Http(await freePort());
  const program = [inBench('dist/ai-sdk-service.js'), String(http.port)];
  group.start('service', process.execPath, program);
  const ending = '"type":"finish","finishReason":"stop"';
  const system: AgentSystem = {
    turn: (message, tokens, onToken) => http.follow('/turn', tokens, { body: { message }, onToken, ending }),
  };
  await group.until('a first turn', () => system.turn(PAUSING, 1), 100);
  return system;
}
