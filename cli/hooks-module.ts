import { loadModule } from './user-module.js';

export async function loadHooks(path: string): Promise<object> {
  const { default: fallback, ...named } = await loadModule(path);
  return { ...Object(fallback), ...named };
}
