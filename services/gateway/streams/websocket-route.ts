import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import websocket from '@fastify/websocket';
import type { FastifyInstance } from 'fastify';
import { pathsOf } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';
import { MAX_FRAME_BYTES } from './client-frame.js';
import type { StreamContext } from './open-streams.js';
import { WebSocketConnection } from './websocket.js';

/**
 * The caller is authenticated before the upgrade, and the handler listens for frames before it awaits anything.
 * However long a check takes, no frame can thus arrive unheard.
 */
export async function registerWebSocketRoute(scope: FastifyInstance, context: StreamContext): Promise<void> {
  const paths = pathsOf('websocket', context.settings.routePaths);
  if (!scope.hasDecorator('websocketServer')) await registerUpgrades(scope, paths);
  for (const path of paths) addRoute(scope, context, path);
}

function addRoute(scope: FastifyInstance, context: StreamContext, url: string): void {
  scope.route<{ Querystring: { multiplex?: unknown } }>({
    method: 'GET',
    url,
    config: { taskToken: true },
    exposeHeadRoute: false,
    preHandler(request, _reply, done) {
      const { socket } = request.raw;
      if (request.ws && !socket.destroyed) socket.once('close', context.open.admit(request));
      done();
    },
    // The HTTP server has let go of this socket, and the plugin misses a refusal made by an outer scope's hook.
    onResponse({ raw }, _reply, done) {
      if (raw.headers.upgrade !== undefined) raw.socket.destroy();
      done();
    },
    handler() {
      throw new HttpError('INVALID_REQUEST', 'This route needs a WebSocket upgrade. A proxy may have dropped it.');
    },
    wsHandler(socket, request) {
      const multiplexed = request.query.multiplex === '1' || request.query.multiplex === 'true';
      context.open.add(new WebSocketConnection(context, request, socket, multiplexed));
    },
  });
}

/** Once a server has an `upgrade` listener, Node sends it every such request. Only ours may reach the plugin. */
async function registerUpgrades(scope: FastifyInstance, paths: string[]): Promise<void> {
  const ours = createServer();
  const isOurs = (url = ''): boolean => paths.some((path) => isRouteUrl(scope.prefix + path, url));
  scope.server.on('upgrade', (request, socket, head) => {
    if (request.headers.upgrade?.toLowerCase() === 'websocket' && isOurs(request.url)) {
      ours.emit('upgrade', request, socket, head);
    } else if (scope.server.listenerCount('upgrade') === 1) {
      declineUpgrade(scope.server, request, socket, head);
    }
  });
  await scope.register(websocket, {
    // Above the frame limit, so that a frame just over it is refused with its size.
    options: { server: ours, maxPayload: MAX_FRAME_BYTES * 16, clientTracking: false },
    // `ws` has already begun to close the socket, with the code that fits.
    errorHandler: (err, _socket, request) => request.log.debug({ err }, 'A WebSocket failed.'),
    // The default would close sockets with no code.
    preClose: (done) => done(),
  });
}

/** The whole path must match: a socket given to the plugin and then answered with 404 is closed by nobody. */
function isRouteUrl(path: string, url: string): boolean {
  const route = path.split('/').filter(Boolean);
  const asked = url
    .replace(/\/?(\?.*)?$/, '')
    .split('/')
    .slice(1);
  return asked.length === route.length && route.every((name, at) => name.startsWith(':') || name === asked[at]);
}

/** Serves the request as plain HTTP/1.1. Java's HttpClient and `curl --http2` ask for h2c on every request. */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  let text = `${request.method} ${request.url} HTTP/${request.httpVersion}\r\n`;
  for (let at = 0; at < request.rawHeaders.length; at += 2) {
    const [name = '', value] = request.rawHeaders.slice(at, at + 2);
    if (name.toLowerCase() !== 'upgrade') text += `${name}: ${value}\r\n`;
  }
  // Closing after the answer keeps a client from having one socket set up again and again.
  socket.unshift(Buffer.concat([Buffer.from(`${text}Connection: close\r\n\r\n`, 'latin1'), head]));
  server.emit(socket instanceof TLSSocket ? 'secureConnection' : 'connection', socket);
}
