import type { AuthContext } from './auth-context.js';

export interface RequestedTask {
  readonly taskType: string;
  readonly input: unknown;
  readonly metadata: Readonly<Record<string, unknown>> | null | undefined;
}

export interface OwnedTask {
  readonly id: string;
  readonly type: string;
  readonly ownerId: string;
  readonly conversationId?: string;
}

/** Who may create tasks, and who may see and act on one. Anything but `true` refuses. */
export interface OwnershipPolicy {
  /** A refusal is answered with 403. */
  mayCreate(caller: AuthContext, task: RequestedTask): boolean | Promise<boolean>;
  /** A refusal is answered with 404, as if the task did not exist. */
  mayAccess(caller: AuthContext, task: OwnedTask): boolean | Promise<boolean>;
}

/** The default: anyone creates tasks, and only the owner or an operator reaches one. */
export const ownerOnlyPolicy: OwnershipPolicy = {
  mayCreate: () => true,
  mayAccess: (caller, task) => caller.operator === true || caller.ownerId === task.ownerId,
};

/** Refuses everyone, operators included. Spread it to allow only what you name. */
export const denyAllPolicy: OwnershipPolicy = {
  mayCreate: () => false,
  mayAccess: () => false,
};
