import { HOOK_NAMES, type GatewayHooks } from '../../services/gateway/hooks.js';
import { usageError } from '../command-error.js';
import { loadModule } from './user-module.js';

/** Named exports, or the fields of the default one. Any other is refused: a misspelt policy would silently not apply. */
export async function loadHooks(path: string): Promise<GatewayHooks> {
  const { default: fallback, ...named } = await loadModule(path);
  const hooks: GatewayHooks = { ...Object(fallback), ...named };
  const stranger = Object.keys(hooks).find((name) => !HOOK_NAMES.includes(name));
  const choices = `the hooks are ${HOOK_NAMES.join(', ')}`;
  if (stranger) throw usageError(`${path} exports "${stranger}", which is not a hook; ${choices}.`);
  if (Object.keys(hooks).length === 0) throw usageError(`${path} exports no hook; ${choices}.`);
  return hooks;
}
