import {
  orchestratorSettings,
  startService,
  type OrchestratorSettings,
  type RunningService,
  type ServiceOptions,
} from '../../libs/process/index.js';
import { runOnStore } from '../../libs/store/index.js';
import { Orchestrator } from './orchestrator.js';

export function startOrchestrator(options: ServiceOptions<OrchestratorSettings> = {}): Promise<RunningService> {
  return startService('orchestrator', orchestratorSettings, options, (context) =>
    runOnStore(context, (store) => new Orchestrator(store, context.settings, context.logger)),
  );
}
