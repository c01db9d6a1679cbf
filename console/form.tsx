import { useEffect, useRef, useState, type ReactNode } from 'react';
import { newKey } from '../libs/client/requests.js';
import { Problem } from './elements.js';

export interface Submission {
  /** A field's text without the space around it, or `undefined` if it is blank. */
  text(name: string): string | undefined;
  json(name: string): unknown;
  fields: FormData;
  /** Stays the same until the form changes or succeeds, so that sending it again after a fault takes effect once. */
  key: string;
}

interface FormProps {
  /** What it resolves with is shown below the form. */
  onSubmit: (submission: Submission) => Promise<string | void>;
  children: ReactNode;
}

function submissionOf(fields: FormData, key: string): Submission {
  const text = (name: string): string | undefined => String(fields.get(name) ?? '').trim() || undefined;
  function json(name: string): unknown {
    const source = text(name);
    try {
      return source === undefined ? undefined : JSON.parse(source);
    } catch (cause) {
      throw new Error(`The ${name} is not valid JSON: ${cause instanceof Error ? cause.message : ''}`, { cause });
    }
  }
  return { text, json, fields, key };
}

export function Form({ onSubmit, children }: FormProps): ReactNode {
  const [state, setState] = useState<{ isBusy?: boolean; error?: unknown; outcome?: string | void }>({});
  const keys = useRef(new Map<HTMLElement | null, string>());

  async function submit(form: HTMLFormElement, button: HTMLElement | null): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true });
    const key = keys.current.get(button) ?? newKey();
    keys.current.set(button, key);
    try {
      setState({ outcome: await onSubmit(submissionOf(new FormData(form, button), key)) });
      keys.current.clear();
    } catch (error) {
      setState({ error });
    }
  }

  return (
    <form
      className="form"
      aria-busy={state.isBusy}
      onChange={() => keys.current.clear()}
      onSubmit={(event) => {
        event.preventDefault();
        void submit(event.currentTarget, event.nativeEvent.submitter);
      }}
    >
      {children}
      <Problem error={state.error} />
      {state.outcome ? <p role="status">{state.outcome}</p> : null}
    </form>
  );
}

export function Field({ label, children }: { label: string; children: ReactNode }): ReactNode {
  return (
    <label className="field">
      <span>{label}</span>
      {children}
    </label>
  );
}

/** The browser's own modal, which holds the focus and closes on Escape. */
export function FormDialog(props: FormProps & { title: string; confirm: ReactNode; onClose: () => void }): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  const close = (): void => dialog.current?.close();
  return (
    <dialog ref={dialog} aria-label={props.title} onClose={props.onClose}>
      <h2>{props.title}</h2>
      <Form onSubmit={(submission) => props.onSubmit(submission).then(close)}>
        {props.children}
        <div className="buttons end">
          <button type="button" onClick={close}>
            Close
          </button>
          {props.confirm}
        </div>
      </Form>
    </dialog>
  );
}
