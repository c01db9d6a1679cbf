import { CANCEL_TOOL, CHECK_TOOL, type McpTool } from '../../core/task-type.js';
import { checkChoice, checkOptions, refuse } from './argument.js';

const MAX_DESCRIPTION_LENGTH = 16_384;
/** Narrower than MCP's own rule, since hosts pass the name on to model providers. */
const TOOL_NAME = /^[\w.-]{1,64}$/;

export function readMcp(mcp: McpTool | undefined, type: string): McpTool | undefined {
  if (mcp === undefined) return undefined;
  const what = `Task "${type}": mcp`;
  checkOptions(mcp, what, ['description', 'name', 'taskSupport']);
  const { description, name = type, taskSupport } = mcp;
  if (typeof description !== 'string' || description.trim() === '' || description.length > MAX_DESCRIPTION_LENGTH) {
    refuse(`${what}.description`, description, `text of up to ${MAX_DESCRIPTION_LENGTH} characters for the model`);
  }
  const whatName = mcp.name === undefined ? `${what}.name, which defaults to the type,` : `${what}.name`;
  if (typeof name !== 'string' || !TOOL_NAME.test(name)) {
    refuse(whatName, name, '1 to 64 ASCII letters, digits, "_", "-" or "."');
  }
  if (name === CHECK_TOOL || name === CANCEL_TOOL) refuse(whatName, name, "a name other than the gateway's own tools'");
  checkChoice(taskSupport, `${what}.taskSupport`, ['optional', 'required', 'forbidden']);
  return { ...mcp };
}
