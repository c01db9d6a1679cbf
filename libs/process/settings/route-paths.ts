import { list } from '../setting-kinds.js';

/** The routes that a TaskBridge host can move, each with its path under the prefix. */
const STANDARD_PATHS = {
  createTask: '/tasks',
  pollEvents: '/tasks/{taskId}/events',
  streamEvents: '/tasks/{taskId}/events/stream',
  cancelTask: '/tasks/{taskId}/cancel',
  submitAction: '/tasks/{taskId}/actions',
  websocket: '/tasks/ws',
};

export type MovableRoute = keyof typeof STANDARD_PATHS;

const ENTRY = /^(\w+)=((?:\/(?:(?!\.+(?:\/|$))[\w.~-]+|\{taskId\}))+)$/;

const taskIdsIn = (path: string): number => path.split('{taskId}').length - 1;

function isEntry(entry: string): boolean {
  const [, route, path = ''] = ENTRY.exec(entry) ?? [];
  return Object.entries(STANDARD_PATHS).some(
    ([name, standard]) => name === route && taskIdsIn(standard) === taskIdsIn(path),
  );
}

export const routePaths = list({
  valid: isEntry,
  expected:
    'route=/path, where pollEvents, streamEvents, cancelTask and submitAction need one {taskId} in the path, ' +
    'and createTask and websocket none',
  description: 'More paths for a route, under the prefix, such as `cancelTask=/jobs/{taskId}/stop`.',
});

/** As Fastify spells them. The standard path always stays, since the console and the clients use it. */
export function pathsOf(route: MovableRoute, entries: readonly string[]): string[] {
  const added = entries.flatMap((entry) => (entry.startsWith(`${route}=`) ? entry.slice(route.length + 1) : []));
  return [...new Set([STANDARD_PATHS[route], ...added])].map((path) => path.replace('{taskId}', ':taskId'));
}
