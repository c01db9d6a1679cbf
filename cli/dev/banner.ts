import { draftOf } from '../../protocol/input-schema.js';
import { commandSettings } from '../settings.js';
import { shellWord } from '../shell-word.js';

interface DevFacts {
  url: string;
  taskTypes: string[];
  agentTypes: string[];
  firstSchema?: Record<string, unknown>;
  demo: boolean;
  broker: string;
  needsToken: boolean;
}

export function banner({ url, taskTypes, agentTypes, firstSchema = {}, demo, broker, needsToken }: DevFacts): string {
  const taskType = demo ? 'greet' : (taskTypes[0] ?? '');
  const input = demo ? { name: 'Ada' } : agentTypes.includes(taskType) ? { message: 'Hello' } : draftOf(firstSchema);
  const body = JSON.stringify({ clientRequestId: `try-${Date.now().toString(36)}`, taskType, input });
  const urlFlag = url === commandSettings.client.url.defaultText ? '' : ` --url ${url}`;
  return `
Taskreel is ready at ${url}

  Tasks     ${taskTypes.join(', ')}
  Console   ${url}/console
  API docs  ${url}/docs
  Broker    ${broker}

Try this in another terminal${needsToken ? ', with a token in TASKREEL_TOKEN' : ''}:

  npx taskreel run ${shellWord(taskType)} --input ${shellWord(JSON.stringify(input))}${urlFlag}

  curl ${url}/api/v1/tasks -H 'Content-Type: application/json' -H 'Prefer: wait=10' \\
    ${needsToken ? '-H "Authorization: Bearer $TASKREEL_TOKEN" ' : ''}-d ${shellWord(body)}
`;
}
