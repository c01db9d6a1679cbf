import { useEffect, useState, type ReactNode } from 'react';
import { isRecord, isToolPart, toolNameOf, type Part, type ToolPart } from '../../libs/client/ai/chat-parts.js';
import { assistantMessageOf, isChatWrite } from '../../libs/client/ai/message.js';
import type { TaskEvent, TaskView } from '../../libs/client/index.js';
import type { TaskDetail } from '../../protocol/tasks.js';
import { useClient } from '../client-context.js';
import { Badge, Card, Code, count, Problem, TaskLink, Values, type Tone } from '../elements.js';

const REDRAW_MS = 150;
const SHOWN_PARTS = 200;

const CALL_STATES: Record<ToolPart['state'], { label: string; tone: Tone }> = {
  'input-streaming': { label: 'Being written', tone: 'active' },
  'input-available': { label: 'Called', tone: 'active' },
  'approval-requested': { label: 'Needs approval', tone: 'waiting' },
  'approval-responded': { label: 'Answered', tone: 'active' },
  'output-available': { label: 'Done', tone: 'good' },
  'output-error': { label: 'Failed', tone: 'bad' },
  'output-denied': { label: 'Rejected', tone: 'neutral' },
};

export const isChatData = (data: unknown): boolean => isChatWrite({ outputId: '', name: '', data });

export const isChat = ({ outputs }: TaskView): boolean => outputs.some(({ data }) => data.some(isChatData));

/** A task's view keeps each step's writes apart, so their order has to come from the events. */
function useParts(taskId: string): { parts: readonly Part[]; error?: unknown } {
  const client = useClient();
  const [parts, setParts] = useState<readonly Part[]>([]);
  const [error, setError] = useState<unknown>();
  useEffect(() => {
    const controller = new AbortController();
    const events: TaskEvent[] = [];
    let timer: ReturnType<typeof setTimeout> | undefined;
    function redraw(): void {
      timer = undefined;
      setParts(assistantMessageOf(taskId, events).parts);
    }
    async function follow(): Promise<void> {
      for await (const event of client.observe(taskId, { signal: controller.signal })) {
        events.push(event);
        timer ??= setTimeout(redraw, REDRAW_MS);
      }
    }
    follow().catch((thrown: unknown) => controller.signal.aborted || setError(thrown));
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [client, taskId]);
  return { parts, error };
}

/** What the user said, if the input has the form of an agent's or a chat's. */
function promptIn(input: unknown): string {
  if (!isRecord(input)) return '';
  const message: unknown = input.message ?? (Array.isArray(input.messages) ? input.messages.at(-1) : undefined);
  if (typeof message === 'string') return message;
  if (!isRecord(message) || message.role !== 'user' || !Array.isArray(message.parts)) return '';
  return message.parts.flatMap((part) => (isRecord(part) && typeof part.text === 'string' ? part.text : [])).join('\n');
}

export function Transcript({
  task: { taskId, ownerId, usage },
  input,
}: {
  task: TaskDetail;
  input: unknown;
}): ReactNode {
  const { parts, error } = useParts(taskId);
  const [shown, setShown] = useState(SHOWN_PARTS);
  const prompt = promptIn(input);
  const hidden = Math.max(0, parts.length - shown);
  const tokens = usage && (
    <span className="muted">
      {count(usage.inputTokens, 'token')} in, {usage.outputTokens.toLocaleString('en')} out
    </span>
  );
  return (
    <Card title="Transcript" aside={tokens}>
      <div className="transcript padded stack">
        {prompt && (
          <div className="said">
            <h4>{ownerId}</h4>
            <Code text={prompt} />
          </div>
        )}
        {hidden > 0 && <button onClick={() => setShown(shown + SHOWN_PARTS)}>Show earlier parts</button>}
        {parts.slice(hidden).map((part, index) => (
          <MessagePart key={hidden + index} part={part} />
        ))}
        <Problem error={error} />
      </div>
    </Card>
  );
}

// A step can write anything as a chunk, so no field is trusted to be text. Addresses are shown, never linked or loaded.
function MessagePart({ part }: { part: Part }): ReactNode {
  if (isToolPart(part)) return <ToolCall call={part} />;
  switch (part.type) {
    case 'text':
      return <Code text={String(part.text)} />;
    case 'reasoning':
      return (
        <details>
          <summary>Reasoning</summary>
          <Code text={String(part.text)} />
        </details>
      );
    case 'source-url':
    case 'source-document':
      return <p className="muted">Source: {String('url' in part ? part.url : part.title)}</p>;
    case 'file':
      return <p className="muted">A file ({String(part.mediaType)})</p>;
    default:
      // The top of the page has the task's state and its open questions.
      if (!('data' in part) || part.type === 'data-task' || part.type === 'data-question') return null;
      return (
        <details>
          <summary>{part.type.slice('data-'.length)}</summary>
          <Values value={part.data} />
        </details>
      );
  }
}

function ToolCall({ call }: { call: ToolPart }): ReactNode {
  const isRunning = call.state === 'output-available' && call.preliminary;
  const child = isRecord(call.output) && 'text' in call.output ? call.output.taskId : undefined;
  return (
    <div className="call stack">
      <div className="buttons">
        <strong className="mono">{String(toolNameOf(call))}</strong>
        <Badge {...CALL_STATES[isRunning ? 'input-available' : call.state]} />
        {call.approval?.approved && <span className="tag">approved</span>}
        {typeof child === 'string' && <TaskLink taskId={child} />}
      </div>
      <Values value={call.input} />
      {call.state === 'output-available' && (
        <div>
          <h4>{isRunning ? 'So far' : 'Result'}</h4>
          <Values value={call.output} />
        </div>
      )}
      {call.state === 'output-error' && <p className="toned bad">{String(call.errorText)}</p>}
      {call.approval?.reason && <p className="muted">{String(call.approval.reason)}</p>}
    </div>
  );
}
