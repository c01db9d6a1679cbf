export type Signal = 'TRACES' | 'METRICS';
export type ExportChoice = 'http/protobuf' | 'http/json' | 'console';

/**
 * Where the standard variables send a signal. Unlike a stock SDK, it sends nothing unless one of them asks. A value
 * that cannot be followed is told to `warn` and stops nothing, since a platform may set these for all its programs.
 */
export function exportChoice(
  signal: Signal,
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): ExportChoice | undefined {
  const first = (...names: string[]): { name: string; value: string } | undefined =>
    names.map((name) => ({ name, value: env[name]?.trim().toLowerCase() ?? '' })).find(({ value }) => value !== '');
  const otlp = (option: string): ReturnType<typeof first> =>
    first(`OTEL_EXPORTER_OTLP_${signal}_${option}`, `OTEL_EXPORTER_OTLP_${option}`);
  const refuse = (problem: string): undefined => void warn(`${problem}, so no ${signal.toLowerCase()} are exported.`);

  if (first('OTEL_SDK_DISABLED')?.value === 'true') return undefined;
  const endpoint = otlp('ENDPOINT');
  const exporter = first(`OTEL_${signal}_EXPORTER`)?.value ?? (endpoint ? 'otlp' : 'none');
  // Prometheus is served at /metrics whatever this says.
  if (exporter === 'none' || (exporter === 'prometheus' && signal === 'METRICS')) return undefined;
  if (exporter === 'console') return exporter;
  if (exporter !== 'otlp') {
    return refuse(`OTEL_${signal}_EXPORTER must be otlp, console or none, not ${JSON.stringify(exporter)}`);
  }
  if (endpoint && !(/^https?:\/\//.test(endpoint.value) && URL.canParse(endpoint.value))) {
    return refuse(`${endpoint.name} must be an http:// or https:// URL`);
  }
  const { name, value } = otlp('PROTOCOL') ?? { value: 'http/protobuf' };
  if (value === 'http/protobuf' || value === 'http/json') return value;
  return refuse(`${name} must be http/protobuf or http/json, not ${JSON.stringify(value)}`);
}
