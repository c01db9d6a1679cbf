import { useLayoutEffect, useRef, useState, type ReactNode } from 'react';
import type { Connection } from '../../libs/client/index.js';
import type { TaskSnapshot } from '../../libs/client/react.js';
import { Badge, Card, count, Empty, Problem, type Tone } from '../elements.js';
import { isChatData } from './transcript.js';

const SHOWN_NAMES = 20;
const SHOWN_CHARACTERS = 20_000;
const SHOWN_VALUES = 100;
const FOLLOW_WITHIN_PX = 24;

const CONNECTIONS: Record<Connection['state'], { label: string; tone: Tone } | undefined> = {
  connecting: { label: 'Connecting', tone: 'neutral' },
  live: { label: 'Live', tone: 'good' },
  reconnecting: { label: 'Reconnecting', tone: 'waiting' },
  offline: { label: 'Offline', tone: 'bad' },
  closed: undefined,
};
const CATCHING_UP = { label: 'Loading', tone: 'neutral' } as const;

/** A chat's text and chunks are in its transcript, which leaves only the task's own JSON. */
function namesOf({ outputs }: TaskSnapshot, isChat: boolean): string[] {
  const written = outputs.filter(({ text, data }) => (text && !isChat) || data.some((value) => !isChatData(value)));
  return [...new Set(written.map(({ name }) => name))];
}

/** A name may be "constructor". */
const own = <Value,>(values: Readonly<Record<string, Value>>, name: string): Value | undefined =>
  Object.hasOwn(values, name) ? values[name] : undefined;

function download(taskId: string, { text, data }: TaskSnapshot): void {
  const href = URL.createObjectURL(new Blob([JSON.stringify({ text, data }, null, 2)], { type: 'application/json' }));
  Object.assign(document.createElement('a'), { href, download: `${taskId}-output.json` }).click();
  URL.revokeObjectURL(href);
}

/** The end of what the task has written. It follows new text unless the reader has scrolled up. */
export function Output({
  taskId,
  view,
  hasEnded,
  isChat,
}: {
  taskId: string;
  view: TaskSnapshot;
  hasEnded: boolean;
  isChat: boolean;
}): ReactNode {
  const pane = useRef<HTMLDivElement>(null);
  const [isFollowing, setFollowing] = useState(true);
  useLayoutEffect(() => {
    if (isFollowing) pane.current?.scrollTo({ top: pane.current.scrollHeight });
  }, [view.outputs, isFollowing]);

  const names = namesOf(view, isChat);
  if (isChat && names.length === 0) return null;
  const { state } = view.connection;
  const connection = hasEnded && state === 'live' ? CATCHING_UP : CONNECTIONS[state];
  const tools = (
    <>
      <span className="grow">{connection && <Badge {...connection} />}</span>
      {names.length > 0 && <button onClick={() => download(taskId, view)}>Download</button>}
    </>
  );

  return (
    <Card title="Output" aside={tools}>
      <Problem error={view.watchError} />
      {names.length === 0 ? (
        <Empty title={state === 'closed' ? 'No output' : 'No output yet'} />
      ) : (
        <div
          ref={pane}
          className="output padded stack"
          tabIndex={0}
          onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
            setFollowing(scrollHeight - scrollTop - clientHeight < FOLLOW_WITHIN_PX)
          }
        >
          {names.length > SHOWN_NAMES && (
            <p className="muted">Download has {count(names.length - SHOWN_NAMES, 'earlier output')}.</p>
          )}
          {names.slice(-SHOWN_NAMES).map((name) => {
            const data = own(view.data, name)?.filter((value) => !isChatData(value)) ?? [];
            const lines = data.slice(-SHOWN_VALUES).map((value) => JSON.stringify(value));
            const text = [isChat ? [] : (own(view.text, name) ?? []), lines].flat().join('\n');
            const isCut = text.length > SHOWN_CHARACTERS || data.length > SHOWN_VALUES;
            return (
              <div key={name}>
                <h4>{name}</h4>
                {isCut && <p className="muted">This is its end. Download has all of it.</p>}
                <p className="written">{text.slice(-SHOWN_CHARACTERS)}</p>
              </div>
            );
          })}
        </div>
      )}
    </Card>
  );
}

export function Messages({ messages }: Pick<TaskSnapshot, 'messages'>): ReactNode {
  if (messages.length === 0) return null;
  return (
    <Card title="Messages">
      <ol className="messages padded" tabIndex={0}>
        {messages.map(({ message, level = 'info' }, index) => (
          <li key={index}>
            <span className={level === 'warning' ? 'toned waiting' : 'muted'}>{level}</span>
            <span>{message}</span>
          </li>
        ))}
      </ol>
    </Card>
  );
}
