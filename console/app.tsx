import { useEffect, useLayoutEffect, useMemo, useRef, useState, type ReactNode } from 'react';
import { TaskreelClient, TaskreelError } from '../libs/client/index.js';
import { Empty, Loading, Problem } from './elements.js';
import { ClientContext, useTaskTypes } from './client-context.js';
import { BulkListPage, BulkPage } from './bulk/bulk-pages.js';
import { TasksPage } from './list/tasks-page.js';
import { OverviewPage } from './overview-page.js';
import { InboxPage } from './questions/inbox-page.js';
import { linkTo, useRoute, type Page } from './route.js';
import { SchedulesPage } from './schedules-page.js';
import { SignIn } from './sign-in.js';
import { StartPage } from './start-page.js';
import { useStoredValue } from './stored-value.js';
import { TaskPage } from './task/task-page.js';
import { TypesPage } from './types-page.js';
import { WebhooksPage } from './webhooks-page.js';

const PAGES: [Page, string][] = [
  ['overview', 'Overview'],
  ['tasks', 'Tasks'],
  ['inbox', 'Inbox'],
  ['bulk', 'Bulk actions'],
  ['schedules', 'Schedules'],
  ['webhooks', 'Webhooks'],
  ['types', 'Task types'],
  ['start', 'Start a task'],
];

export function App({ apiPrefix }: { apiPrefix: string }): ReactNode {
  const [token, setToken] = useStoredValue('sessionStorage', `taskreel:token:${apiPrefix}`);
  const [refusal, setRefusal] = useState<string>();
  const { page } = useRoute();

  const client = useMemo(() => {
    async function fetchOrSignOut(url: string, init: RequestInit): Promise<Response> {
      const response = await fetch(url, init);
      if (response.status === 401 && token !== undefined) {
        setRefusal('The gateway does not accept that token. It may have expired.');
        setToken(undefined);
      }
      return response;
    }
    // Few attempts, so that a fault shows soon. Each page asks again by itself.
    return new TaskreelClient({ baseUrl: '', prefix: apiPrefix, token, maxAttempts: 2, fetch: fetchOrSignOut });
  }, [apiPrefix, token, setToken]);

  function changeToken(next: string | undefined): void {
    setRefusal(undefined);
    setToken(next);
  }

  return (
    <>
      <header className="top">
        <a className="brand" href={linkTo('tasks')}>
          <img src={new URL('icon.svg', import.meta.url).href} alt="" width={24} height={24} />
          Taskreel
        </a>
        <nav aria-label="Pages">
          {PAGES.map(([name, label]) => (
            <a key={name} href={linkTo(name)} aria-current={name === (page === 'task' ? 'tasks' : page)}>
              {label}
            </a>
          ))}
        </nav>
        <ThemeChoice />
        {token !== undefined && <button onClick={() => changeToken(undefined)}>Sign out</button>}
      </header>
      <Admission key={token} client={client} refusal={refusal} onToken={changeToken} />
    </>
  );
}

interface AdmissionProps {
  client: TaskreelClient;
  refusal: string | undefined;
  onToken: (token: string) => void;
}

/** Tries an operator's route first. In `dev`, or behind a host's cookie, that works with no token. */
function Admission({ client, refusal, onToken }: AdmissionProps): ReactNode {
  const { data, error } = useTaskTypes(client);
  const status = error instanceof TaskreelError ? error.status : undefined;
  const { page, query } = useRoute();
  const main = useRef<HTMLElement>(null);

  // A new page starts at its top, for the eye and for the keyboard.
  useEffect(() => {
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [page, query.id, query.cursor]);

  function content(): ReactNode {
    if (status === 401 || status === 403)
      return <SignIn refusal={status === 403 ? error : refusal} onToken={onToken} />;
    if (!data) return error ? <Problem error={error} /> : <Loading />;
    if (page === 'tasks') return <TasksPage query={query} />;
    if (page === 'task' && query.id) return <TaskPage key={query.id} taskId={query.id} />;
    if (page === 'overview') return <OverviewPage />;
    if (page === 'inbox') return <InboxPage query={query} />;
    if (page === 'bulk')
      return query.id ? <BulkPage key={query.id} id={query.id} cursor={query.cursor} /> : <BulkListPage />;
    if (page === 'schedules') return <SchedulesPage cursor={query.cursor} />;
    if (page === 'webhooks') return <WebhooksPage cursor={query.cursor} />;
    if (page === 'types') return <TypesPage />;
    if (page === 'start') return <StartPage key={query.taskType} taskType={query.taskType} />;
    return <Empty title="There is no such page" />;
  }

  return (
    <main ref={main} tabIndex={-1}>
      <ClientContext value={client}>{content()}</ClientContext>
    </main>
  );
}

function ThemeChoice(): ReactNode {
  const [theme = 'system', setTheme] = useStoredValue('localStorage', 'taskreel:theme');
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  return (
    <select aria-label="Theme" value={theme} onChange={(event) => setTheme(event.target.value)}>
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}
