import type { ReactNode } from 'react';
import { Problem } from './elements.js';
import { Field, Form, type Submission } from './form.js';
import { useTitle } from './route.js';

export function SignIn({ refusal, onToken }: { refusal: unknown; onToken: (token: string) => void }): ReactNode {
  useTitle('Sign in');

  async function submit({ text }: Submission): Promise<void> {
    // People paste a whole header, a quoted string, or a token that a terminal wrapped.
    const token = (text('token') ?? '').replace(/^["']?(authorization:\s*)?(bearer\s+)?|["']$|\s/gi, '');
    if (!/^[!-~]+$/.test(token)) throw new Error('That is not a token: one has only ASCII letters, digits and marks.');
    onToken(token);
  }

  return (
    <section className="card sign-in">
      <h1>Sign in</h1>
      <p className="muted">
        Paste an operator’s API key, or a JWT with the scope <code>taskreel:operator</code>. It is kept in this tab
        until you close it.
      </p>
      <Form onSubmit={submit}>
        <Field label="Token">
          <input name="token" type="password" autoComplete="off" required autoFocus />
        </Field>
        <Problem error={refusal} />
        <button className="primary">Sign in</button>
      </Form>
    </section>
  );
}
