/** The shape of a task definition that inference needs. It is spelt out so that the client packs without the runtime. */
interface Definition<Type, Input, Result> {
  readonly type: Type;
  readonly input?: { readonly '~standard': { readonly types?: { readonly input: Input } | undefined } };
  run(input: never, context: never): Promise<Result>;
}

/** A value after a trip through JSON. */
type Received<T> = unknown extends T
  ? T
  : T extends { toJSON(): infer Json }
    ? Json
    : T extends undefined | void
      ? null
      : T extends object
        ? { [Key in keyof T]: T[Key] extends infer Field ? (Field extends undefined ? Field : Received<Field>) : never }
        : T;

type Signature<Export> =
  Export extends Definition<infer Type extends string, infer Input, infer Result>
    ? { type: Type; input: Input; result: Received<Result> }
    : never;

/** The tasks that a module exports; for `unknown`, any task. */
type Signatures<Tasks> = unknown extends Tasks
  ? { type: string; input: unknown; result: unknown }
  : Signature<Tasks[keyof Tasks]>;

type Named<Candidate, Type> = Candidate extends { type: infer Own } ? (Type extends Own ? Candidate : never) : never;

export type TaskType<Tasks> = Signatures<Tasks> extends { type: infer Type extends string } ? Type : never;
/** What a client sends to the task `Type` of the module `Tasks`. */
export type TaskInput<Tasks, Type> = Named<Signatures<Tasks>, Type> extends { input: infer Input } ? Input : never;
/** The result of the task `Type` of the module `Tasks`, as it is after JSON. */
export type TaskResult<Tasks, Type> = Named<Signatures<Tasks>, Type> extends { result: infer Result } ? Result : never;

/** A string that remembers, for the type checker alone, what its task returns. Any string is one. */
export type TaskId<Result = unknown> = string & { readonly '~result'?: Result };
