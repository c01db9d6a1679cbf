import { createHash } from 'node:crypto';
import { SettingError, type AuthSettings } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';
import { ownerIdFault, reservedOwnerFault, type AuthContext } from './auth-context.js';

/** The keys of trusted backends. They are looked up by digest, so that timing tells nothing about a key. */
export class ApiKeys {
  readonly #callers = new Map<string, AuthContext>();

  constructor({ apiKeys, operatorApiKeys }: Pick<AuthSettings, 'apiKeys' | 'operatorApiKeys'>) {
    this.#add('--api-keys', apiKeys, false);
    this.#add('--operator-api-keys', operatorApiKeys, true);
  }

  /** A key that acts for an owner is that owner and no more, even an operator's key. */
  find(key: string, ownerHeader: string | undefined): AuthContext | undefined {
    const caller = this.#callers.size > 0 ? this.#callers.get(digest(key)) : undefined;
    if (!caller || ownerHeader === undefined) return caller;
    return { ownerId: decodeOwner(ownerHeader, caller.ownerId), claims: caller.claims };
  }

  owns(ownerId: string): boolean {
    return [...this.#callers.values()].some((caller) => caller.ownerId === ownerId);
  }

  #add(flag: string, entries: readonly string[], operator: boolean): void {
    for (const entry of entries) {
      const name = entry.slice(0, entry.indexOf(':'));
      const secret = entry.slice(name.length + 1);
      if (this.#callers.has(digest(secret)))
        throw new SettingError(`The secret of "${name}" in ${flag} is given twice.`);
      this.#callers.set(digest(secret), { ownerId: `api-key:${name}`, operator, claims: { apiKey: name } });
    }
  }
}

function digest(secret: string): string {
  return createHash('sha256').update(secret).digest('base64');
}

/** Raw bytes beyond ASCII are refused: clients disagree on their encoding, and a guess could name another owner. */
function decodeOwner(header: string, keyOwner: string): string {
  let fault: string | undefined = 'must be percent-encoded UTF-8';
  try {
    const ownerId = decodeURIComponent(header);
    if (/^[\x20-\x7e]*$/.test(header)) fault = ownerIdFault(ownerId);
    // A backend passes on its users' names, which they may have chosen.
    if (ownerId !== keyOwner) fault ??= reservedOwnerFault(ownerId);
    if (!fault) return ownerId;
  } catch {
    // The fault stands as first set.
  }
  throw new HttpError('INVALID_REQUEST', `The Taskreel-Owner header ${fault}.`);
}
