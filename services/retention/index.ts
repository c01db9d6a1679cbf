import { startService, type RunningService, type ServiceOptions } from '../../libs/process/service.js';
import { retentionSettings, type RetentionSettings } from '../../libs/process/settings/retention.js';
import { runOnStore } from '../../libs/store/store-service.js';
import { Retention } from './retention.js';

export function startRetention(options: ServiceOptions<RetentionSettings> = {}): Promise<RunningService> {
  return startService('retention', retentionSettings, options, (context) =>
    runOnStore(context, (store) => new Retention(store, context.settings, context.logger)),
  );
}
