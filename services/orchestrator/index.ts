import { startService, type RunningService, type ServiceOptions } from '../../libs/process/service.js';
import { orchestratorSettings, type OrchestratorSettings } from '../../libs/process/settings/orchestrator.js';
import { runOnStore } from '../../libs/store/store-service.js';
import { Orchestrator } from './orchestrator.js';

export function startOrchestrator(options: ServiceOptions<OrchestratorSettings> = {}): Promise<RunningService> {
  return startService('orchestrator', orchestratorSettings, options, (context) =>
    runOnStore(context, (store) => new Orchestrator(store, context.settings, context.logger)),
  );
}
