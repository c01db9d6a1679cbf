import { isObject } from '../api/argument.js';
import type { BatchedMapConfig, CompletionConfig, ParallelConfig } from '../api/batch-config.js';
import type { LoggerConfig } from '../api/logger.js';
import type {
  ChildConfig,
  CreateCallbackConfig,
  InvokeConfig,
  StepConfig,
  WaitForCallbackConfig,
  WaitForConditionConfig,
} from '../api/operation-config.js';
import type { SerdesConfig } from '../api/serdes.js';
import { unknownOptions, type OptionNames } from '../api/unknown-options.js';
import type { Run } from '../replay/run.js';

const parallel: OptionNames<ParallelConfig<unknown>> = {
  maxConcurrency: true,
  completionConfig: true,
  serdes: true,
  itemSerdes: true,
  nesting: true,
  summaryGenerator: true,
};
const completion: OptionNames<CompletionConfig> = {
  minSuccessful: true,
  toleratedFailureCount: true,
  toleratedFailurePercentage: true,
  shouldComplete: true,
};
const callback = { timeout: true, heartbeatTimeout: true, serdes: true } as const;

const OPTIONS = {
  step: {
    retryStrategy: true,
    timeout: true,
    semantics: true,
    throttle: true,
    serdes: true,
    subType: true,
  } satisfies OptionNames<StepConfig<unknown>>,
  waitForCondition: { waitStrategy: true, initialState: true, serdes: true } satisfies OptionNames<
    WaitForConditionConfig<unknown>
  >,
  runInChildContext: {
    serdes: true,
    subType: true,
    errorMapper: true,
    virtualContext: true,
    summaryGenerator: true,
  } satisfies OptionNames<ChildConfig<unknown>>,
  parallel,
  map: { ...parallel, itemNamer: true, itemBatcher: true } satisfies OptionNames<
    BatchedMapConfig<unknown, unknown, unknown>
  >,
  createCallback: { ...callback, subType: true } satisfies OptionNames<CreateCallbackConfig>,
  waitForCallback: { ...callback, retryStrategy: true } satisfies OptionNames<WaitForCallbackConfig>,
  invoke: { payloadSerdes: true, resultSerdes: true, tenantId: true } satisfies OptionNames<
    InvokeConfig<unknown, unknown>
  >,
  configureLogger: { customLogger: true, modeAware: true } satisfies OptionNames<LoggerConfig>,
  configureSerdes: { defaultSerdes: true, defaultCallbackDeserializer: true } satisfies OptionNames<SerdesConfig>,
};

/** Warns of each option that this method of `ctx` would ignore. */
export function checkKnownOptions(run: Run, method: string, config: unknown): void {
  const names: object | undefined = Reflect.get(OPTIONS, method);
  if (!names || !isObject(config)) return;
  for (const warning of unknownOptions(config, `ctx.${method}`, names)) run.warn(warning);
  if (!('completionConfig' in names)) return;
  for (const warning of unknownOptions(config.completionConfig, 'completionConfig', completion)) run.warn(warning);
}
