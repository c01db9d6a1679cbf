import { useMemo, useRef, useState, type ReactNode } from 'react';
import { useClient, useTaskTypes } from '../client-context.js';
import { count, Empty, Loading, Pager, Problem } from '../elements.js';
import { filterIn } from '../list/filter.js';
import { usePolling } from '../polling.js';
import { linkTo, taskLink, useTitle, type Query } from '../route.js';
import { RelativeTime } from '../time.js';
import { MAX_INBOX_ENTRIES, withPage, type InboxEntry } from './inbox.js';
import { QuestionForm, readQuestion } from './question-form.js';

const PAGE_SIZE = 25;

export function InboxPage({ query }: { query: Query }): ReactNode {
  useTitle('Inbox');
  const types = useTaskTypes(useClient()).data?.map((type) => type.taskType) ?? [];
  return (
    <div className="inbox stack">
      <div className="heading">
        <h1>Inbox</h1>
        <select
          aria-label="Type"
          value={query.taskType ?? ''}
          onChange={({ target }) =>
            location.assign(linkTo('inbox', { ...query, cursor: undefined, taskType: target.value }))
          }
        >
          <option value="">All types</option>
          {[...new Set(types.concat(query.taskType ?? []))].map((type) => (
            <option key={type} value={type}>
              {type}
            </option>
          ))}
        </select>
      </div>
      <Questions key={linkTo('inbox', query)} query={query} />
    </div>
  );
}

function Questions({ query }: { query: Query }): ReactNode {
  const client = useClient();
  const load = useMemo(() => {
    const filter = filterIn(query);
    let entries: InboxEntry[] = [];
    return async (signal: AbortSignal) => {
      if (filter instanceof Error) throw filter;
      const asked = { ...filter, waitingOn: 'question', cursor: query.cursor, limit: PAGE_SIZE } as const;
      const page = await client.listTasks(asked, { signal });
      entries = withPage(entries, page);
      return { entries, next: page.nextCursor };
    };
  }, [client]);
  const { data, error, refresh } = usePolling(load, 3000);
  if (!data) return error ? <Problem error={error} /> : <Loading />;
  const open = data.entries.filter(({ isGone }) => !isGone).length;
  return (
    <>
      {data.entries.length === 0 && <Empty title="No open questions">They appear here as tasks ask them.</Empty>}
      {data.entries.map((entry) => (
        <QuestionCard key={entry.key} entry={entry} onSettled={refresh} />
      ))}
      <Problem error={error} />
      <Pager page="inbox" query={query} next={data.next} labels={['Newest', 'Older']}>
        {data.entries.length > 0 && count(open, 'open question')}
        {data.entries.length === MAX_INBOX_ENTRIES && '. Reload the page for more.'}
      </Pager>
    </>
  );
}

function QuestionCard({ entry, onSettled }: { entry: InboxEntry; onSettled: () => void }): ReactNode {
  const { task, question, payloadSchema, answeredBy, isGone } = entry;
  const [outcome, setOutcome] = useState<string>();
  const status = useRef<HTMLParagraphElement>(null);
  const { title } = readQuestion(question);
  const isSettled = outcome !== undefined || isGone === true;

  function settle(text: string): void {
    setOutcome(text);
    // The button that had the focus is about to be disabled. From here, Tab goes on to the next question.
    status.current?.focus({ preventScroll: true });
    onSettled();
  }

  return (
    <article className="card padded stack question" aria-label={title}>
      <div>
        <h2>{title}</h2>
        <p className="muted">
          <a href={taskLink(task.taskId)}>{task.taskType}</a> · {task.ownerId} · created{' '}
          <RelativeTime at={task.createdAt} />
          {question.expiresAt && (
            <>
              {' '}
              · expires <RelativeTime at={question.expiresAt} />
            </>
          )}
        </p>
      </div>
      <fieldset disabled={isSettled}>
        <QuestionForm taskId={task.taskId} {...{ question, payloadSchema }} onSettled={settle} />
      </fieldset>
      <p ref={status} role="status" tabIndex={-1} className={isSettled ? 'settled' : 'muted'}>
        {outcome ??
          (isGone
            ? 'Settled elsewhere.'
            : answeredBy === 'operator'
              ? 'Only an operator may answer.'
              : 'Its owner may answer too.')}
      </p>
    </article>
  );
}
