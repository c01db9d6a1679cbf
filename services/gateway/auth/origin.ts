import cors from '@fastify/cors';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { AuthSettings } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** MCP requires a server to check Origin on every request, and Host where a rebound name could get in. */
    checksOrigin?: boolean;
  }
}

const LOOPBACK = /^(?:(?:[\w-]+\.)*localhost|127(?:\.\d{1,3}){3}|\[::1\])$/;
/** The address by which the Android emulator reaches its host's loopback. */
const ANDROID_EMULATOR_HOST = '10.0.2.2';
const EXPOSED_HEADERS = [
  'Retry-After',
  'Location',
  'Preference-Applied',
  'Taskreel-Ended',
  'Taskreel-Heartbeat-Ms',
  'WWW-Authenticate',
];
const PREFLIGHT_MAX_AGE_SECONDS = 7200;

/**
 * Which web pages may call the gateway. CORS does not cover WebSockets, so their Origin is checked here. `dev` needs
 * no credential, so it also refuses what CORS lets through: a form post, and a name that was rebound to loopback.
 */
export class Origins {
  readonly #origins: ReadonlySet<string>;
  readonly #hosts: ReadonlySet<string>;
  readonly #dev: boolean;
  readonly #knowsHosts: boolean;

  constructor(
    {
      corsOrigins,
      allowedHosts,
      insecureNoAuth,
    }: Pick<AuthSettings, 'corsOrigins' | 'allowedHosts' | 'insecureNoAuth'>,
    dev: boolean,
  ) {
    this.#origins = new Set(corsOrigins.map(normalOrigin));
    this.#hosts = new Set([ANDROID_EMULATOR_HOST, ...allowedHosts.map(hostName)]);
    this.#dev = dev;
    this.#knowsHosts = insecureNoAuth || allowedHosts.length > 0;
  }

  async register(app: FastifyInstance): Promise<void> {
    app.addHook('onRequest', (request, _reply, done) => {
      done(this.#refusal(request));
    });
    const hostHasCors = app.hasRequestDecorator('corsPreflightEnabled');
    if (hostHasCors || (this.#origins.size === 0 && !this.#dev)) return;
    await app.register(cors, {
      origin: (origin, answer) => {
        answer(null, origin !== undefined && this.#listed(origin));
      },
      methods: ['GET', 'HEAD', 'POST', 'PUT', 'DELETE'],
      credentials: !this.#origins.has('*'),
      exposedHeaders: EXPOSED_HEADERS,
      maxAge: PREFLIGHT_MAX_AGE_SECONDS,
    });
  }

  #refusal(request: FastifyRequest): HttpError | undefined {
    const { origin, upgrade, host = '' } = request.headers;
    const { checksOrigin = false } = request.routeOptions.config;
    const checksHost = this.#dev || (checksOrigin && this.#knowsHosts);
    if (checksHost && !LOOPBACK.test(hostName(host)) && !this.#hosts.has(hostName(host))) {
      return new HttpError('FORBIDDEN', 'The Host header names a foreign host. To allow it, use --allowed-hosts.');
    }
    if (origin === undefined || (!this.#dev && !checksOrigin && upgrade === undefined)) return undefined;
    if (this.#listed(origin) || authority(origin) === request.host.toLowerCase()) return undefined;
    return new HttpError('FORBIDDEN', 'The Origin header names a foreign site. To allow it, use --cors-origins.');
  }

  #listed(origin: string): boolean {
    if (this.#origins.has('*') || this.#origins.has(origin)) return true;
    return this.#dev && LOOPBACK.test(hostName(authority(origin) ?? ''));
  }
}

function authority(origin: string): string | undefined {
  return /^https?:\/\/([^/]+)$/.exec(origin.toLowerCase())?.[1];
}

function hostName(host: string): string {
  return host.toLowerCase().replace(/:\d+$/, '');
}

/** An entry as a browser would send it: lower case, no default port, no closing slash. */
function normalOrigin(entry: string): string {
  if (entry === '*') return entry;
  const url = new URL(entry);
  return `${url.protocol}//${url.host.toLowerCase()}`;
}
