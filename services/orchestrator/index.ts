import {
  orchestratorSettings,
  startService,
  type OrchestratorSettings,
  type RunningService,
  type ServiceOptions,
} from '../../libs/process/index.js';
import { runOnStore } from '../../libs/store/index.js';
import { Orchestrator } from './orchestrator.js';
import { assertWebhookSettings } from './webhooks/sender.js';

export function startOrchestrator(options: ServiceOptions<OrchestratorSettings> = {}): Promise<RunningService> {
  return startService('orchestrator', orchestratorSettings, options, async (context) => {
    assertWebhookSettings(context.settings);
    return runOnStore(context, (store) => new Orchestrator(store, context.settings, context.logger));
  });
}
