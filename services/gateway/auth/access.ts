import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { TaskRecord } from '../../../libs/core/index.js';
import type { AuthSettings } from '../../../libs/process/index.js';
import type { Store } from '../../../libs/store/index.js';
import { HttpError, taskNotFound, toHttpError } from '../http-error.js';
import { RequestRate } from '../limits/request-rate.js';
import { unauthenticated, type AuthContext, type AuthContextResolver } from './auth-context.js';
import { assertAuthConfigured, Credentials, weaknesses } from './credentials.js';
import { OPERATOR_SCOPE } from './jwt.js';
import { Origins } from './origin.js';
import { ownerOnlyPolicy, type OwnedTask, type OwnershipPolicy, type RequestedTask } from './ownership-policy.js';
import { serializeRequest } from './request-log.js';
import { isTokenFor, TaskTokens, type Caller } from './task-token.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route only reads one task, so a task token may use it. */
    taskToken?: boolean;
  }
}

const DEFAULT_REQUESTS_PER_SECOND = 1000;

export interface AccessOptions {
  settings: AuthSettings;
  dev?: boolean;
  store: Store;
  authContextResolver?: AuthContextResolver;
  ownershipPolicy?: OwnershipPolicy;
}

const callers = new WeakMap<FastifyRequest, Caller>();

export function callerOf(request: FastifyRequest): AuthContext {
  const caller = callers.get(request);
  if (!caller) throw new Error(`The route ${request.routeOptions.url} lacks the authenticate hook.`);
  return caller;
}

export function requireOperator(request: FastifyRequest): void {
  if (callerOf(request).operator === true) return;
  throw new HttpError('FORBIDDEN', `This needs an operator: a token with the scope ${OPERATOR_SCOPE}.`);
}

/** Decides who is calling and what they may reach. Every route that names a task loads it through here. */
export class Access {
  readonly taskTokens: TaskTokens;
  readonly #unreported: string[];
  readonly #store: Store;
  readonly #credentials: Credentials;
  readonly #origins: Origins;
  readonly #policy: OwnershipPolicy;
  readonly #rate: RequestRate;

  constructor({ settings, dev = false, store, authContextResolver, ownershipPolicy }: AccessOptions) {
    assertAuthConfigured(settings, dev, authContextResolver);
    this.taskTokens = new TaskTokens(() => store.catalog.secret('task-tokens'));
    this.#credentials = new Credentials(settings, this.taskTokens, authContextResolver);
    this.#unreported = weaknesses(settings);
    this.#store = store;
    this.#origins = new Origins(settings, dev);
    this.#policy = ownershipPolicy ?? ownerOnlyPolicy;
    this.#rate = new RequestRate(this.ownerLimit(settings.rateLimit, DEFAULT_REQUESTS_PER_SECOND));
  }

  /** Without auth all callers are one owner, whom a default meant for one user would throttle. 0 is no limit. */
  ownerLimit(setting: number | undefined, fallback: number): number {
    return (setting ?? (this.#credentials.configured ? fallback : 0)) || Infinity;
  }

  /** For every route, with or without a caller: CORS, the Host and Origin checks, and logs without credentials. */
  async guard(app: FastifyInstance): Promise<void> {
    for (const weakness of this.#unreported.splice(0)) app.log.warn(weakness);
    app.addHook('onRoute', (route) => {
      Object.assign(route, { logSerializers: { req: serializeRequest } });
    });
    await this.#origins.register(app);
  }

  /** An `onRequest` hook, so that neither a body is read nor a socket upgraded before it has passed. */
  readonly authenticate = async (request: FastifyRequest): Promise<void> => {
    const caller = await this.#credentials.identify(request);
    if (caller.onlyTask && request.routeOptions.config.taskToken !== true) {
      throw unauthenticated('A task token can only read its task and follow its events.');
    }
    callers.set(request, caller);
    this.countRequest(request);
  };

  /** Spends one request of the caller's rate, or throws a 429. */
  countRequest(request: FastifyRequest): void {
    this.#rate.take(callerOf(request).ownerId);
  }

  /** Someone else's task is answered exactly like one that does not exist. */
  async loadTask(request: FastifyRequest, taskId: string): Promise<TaskRecord> {
    const task = await this.#store.tasks.get(taskId);
    if (!task || !(await this.mayAccess(request, task))) throw taskNotFound();
    return task;
  }

  mayAccess(request: FastifyRequest, task: OwnedTask): Promise<boolean> {
    return this.#permits(callerOf(request), task);
  }

  async mayCreate(request: FastifyRequest, task: RequestedTask): Promise<boolean> {
    return (await this.#policy.mayCreate(callerOf(request), task)) === true;
  }

  async assertMayCreate(request: FastifyRequest, task: RequestedTask): Promise<void> {
    if (await this.mayCreate(request, task)) return;
    throw new HttpError('TASK_OWNERSHIP_ERROR', 'You may not create this task.');
  }

  /** Whether the request of an open stream would still be let in. Throws if that cannot be told just now. */
  async stillAdmits(request: FastifyRequest, tasks: readonly OwnedTask[]): Promise<boolean> {
    try {
      const caller = await this.#credentials.identify(request);
      if (caller.ownerId !== callerOf(request).ownerId) return false;
      callers.set(request, caller);
      return (await Promise.all(tasks.map((task) => this.#permits(caller, task)))).every(Boolean);
    } catch (error) {
      if (toHttpError(error).status < 500) return false;
      throw error;
    }
  }

  /** The policy was asked when a task token was issued, with claims that the token does not carry. */
  async #permits(caller: Caller, task: OwnedTask): Promise<boolean> {
    if (caller.onlyTask) return isTokenFor(caller.onlyTask, task);
    const { id, type, ownerId, conversationId } = task;
    // A copy, since a task's record also holds its secret.
    return (await this.#policy.mayAccess(caller, { id, type, ownerId, conversationId })) === true;
  }
}

export function createAccess(options: AccessOptions): Access {
  return new Access(options);
}
