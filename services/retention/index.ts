import {
  retentionSettings,
  startService,
  type RetentionSettings,
  type RunningService,
  type ServiceOptions,
} from '../../libs/process/index.js';
import { runOnStore } from '../../libs/store/index.js';
import { Retention } from './retention.js';

export function startRetention(options: ServiceOptions<RetentionSettings> = {}): Promise<RunningService> {
  return startService('retention', retentionSettings, options, (context) =>
    runOnStore(context, (store) => new Retention(store, context.settings, context.logger)),
  );
}
