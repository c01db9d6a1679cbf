import type { StandardSchemaV1 } from '@standard-schema/spec';
import { SuspensionError } from '../api/errors.js';
import type { SuspensionAnswer } from '../api/operation-config.js';
import { describeIssues } from '../api/schema.js';
import type { AnySerdesDeserializer } from '../api/serdes.js';
import type { Reply } from '../replay/inbox.js';
import { failure, type Finish } from '../replay/operation.js';
import type { Run } from '../replay/run.js';
import { decodeExactly, equalsJson } from '../serdes/exact-json.js';
import { storeError } from '../serdes/stored-error.js';
import { isUnrecorded, storeParsed, validate } from './parsing.js';

/** The value of a question's finish. With neither of its own fields, the schema changed nothing. */
interface StoredAnswer extends SuspensionAnswer<string, unknown> {
  parsed?: unknown;
  /** The schema's output cannot be stored. */
  parseAgain?: true;
}

/**
 * Takes one question's reply to its checkpoint, and the checkpoint to the handler. The gateway has checked what JSON
 * Schema can express; defaults, transforms and refinements apply here.
 */
export class Answer implements AnySerdesDeserializer {
  #parseAgain = false;

  constructor(
    private readonly run: Run,
    private readonly what: string,
    private readonly schema: StandardSchemaV1 | undefined,
  ) {}

  toFinish(reply: Reply): Finish | Promise<Finish> {
    const { what, schema } = this;
    if (reply.type !== 'action') {
      return reply.type === 'closure' && reply.reason !== 'withdrawn'
        ? {
            status: 'TIMED_OUT',
            error: { name: 'SuspensionExpiredError', message: `No answer to ${what} came in time.` },
          }
        : {
            status: 'FAILED',
            error: { name: 'SuspensionError', message: `No answer can come: ${what} was withdrawn.` },
          };
    }
    const { actionType, payload, metadata, clientActionId, suspendId } = reply;
    const succeeded = (more?: Pick<StoredAnswer, 'parsed' | 'parseAgain'>): Finish => ({
      status: 'SUCCEEDED',
      value: JSON.stringify({ actionType, payload, metadata, clientActionId, suspendId, ...more }),
    });
    if (!schema) return succeeded();
    const threw = (error: unknown): Finish => failure(this.#invalid(storeError(error).message, error));
    try {
      const finish = validate(schema, payload ?? {}, (result) => {
        if (result.issues) return failure(this.#invalid(describeIssues(result.issues)));
        if (!isUnrecorded(this.run) && equalsJson(result.value, payload ?? {})) return succeeded();
        const text = storeParsed(this.run, result.value, what);
        return succeeded(text === undefined ? { parseAgain: true } : { parsed: JSON.parse(text) });
      });
      return finish instanceof Promise ? finish.catch(threw) : finish;
    } catch (error) {
      return threw(error);
    }
  }

  async deserialize(json = '{}'): Promise<StoredAnswer> {
    const { parsed, parseAgain, ...answer }: StoredAnswer = JSON.parse(json);
    if (parsed !== undefined) return { ...answer, payload: decodeExactly(parsed) };
    this.#parseAgain = parseAgain ?? isUnrecorded(this.run);
    return this.schema && answer.payload === undefined ? { ...answer, payload: {} } : answer;
  }

  /** Runs the schema once more for an answer whose checkpoint does not say what it gave. */
  async complete(answer: SuspensionAnswer): Promise<SuspensionAnswer> {
    if (!this.#parseAgain || !this.schema) return answer;
    const parsing = Promise.resolve(validate(this.schema, answer.payload, (result) => result));
    this.run.sequencer.hold(parsing);
    const result = await parsing;
    if (result.issues) throw this.#invalid(describeIssues(result.issues));
    return { ...answer, payload: result.value as SuspensionAnswer['payload'] };
  }

  #invalid(problem: string, cause?: unknown): SuspensionError {
    const message = `The answer to ${this.what} is not valid: ${problem}`;
    return new SuspensionError(message, cause instanceof Error ? cause : undefined);
  }
}
