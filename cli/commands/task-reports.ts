import { formatBytes } from '../../protocol/format-bytes.js';
import type { TaskOperation } from '../../protocol/operator.js';
import type { TaskDetail, TaskFilter, TaskSummary, TaskWait } from '../../protocol/tasks.js';
import { oneLine, printable, printableJson, table } from './terminal-text.js';
import type { Session } from './gateway-session.js';

const MAX_PAGE = 200;

export async function list({ client, json }: Session, filter: TaskFilter, limit: number): Promise<void> {
  const tasks: TaskSummary[] = [];
  let cursor: string | undefined;
  do {
    const page = await client.listTasks({ ...filter, cursor, limit: Math.min(MAX_PAGE, limit - tasks.length) });
    tasks.push(...page.tasks);
    cursor = page.nextCursor ?? undefined;
  } while (cursor !== undefined && tasks.length < limit);

  if (json) return tasks.forEach((task) => console.log(printableJson(task)));
  if (tasks.length === 0) return console.error('There are no such tasks.');
  const rows = tasks.map((task) => [task.taskId, task.status, task.createdAt, task.taskType, task.ownerId]);
  console.log(table([['ID', 'STATUS', 'CREATED', 'TYPE', 'OWNER'], ...rows]));
}

export function describeWait(wait: TaskWait): string {
  const until = 'until' in wait && wait.until ? `, until ${wait.until}` : '';
  const named = 'name' in wait && wait.name ? ` "${wait.name}"` : '';
  switch (wait.kind) {
    case 'start':
      return `its start time, ${wait.until}`;
    case 'concurrency':
      return `a slot under its concurrency limit${wait.limit ? ` of ${wait.limit}` : ''}`;
    case 'turn':
      return "its owner's turn at a worker; all are busy";
    case 'throttle':
      return `room in the throttle "${wait.throttle}"${named && `, for the step${named}`}`;
    case 'paused':
      return `the end of the pause of ${wait.taskType}`;
    case 'worker':
      return `a worker for ${wait.taskType}${wait.version ? ` version ${wait.version}` : ''}`;
    case 'question':
      if (wait.question.reasonCode === 'code_mismatch') return 'matching code: what is deployed asks for other steps';
      return `an answer to${named} (${wait.question.allowedActions.join(' or ')}), question ${wait.question.suspendId}`;
    case 'signal':
      return `the signal "${wait.signal}"${until}`;
    case 'child':
      return `the child task ${wait.taskId}`;
    default:
      return `the ${wait.kind}${named}${until}`;
  }
}

function describeTask(task: TaskDetail): string {
  const { progress, error } = task;
  const rows: [string, string | undefined][] = [
    ['Task', task.taskId],
    ['Type', task.version ? `${task.taskType}, version ${task.version}` : task.taskType],
    ['Status', task.status],
    ['Generation', task.generation?.toString()],
    ['Owner', task.ownerId],
    ['Conversation', task.conversationId],
    ['Parent', task.parentTaskId],
    ['Retry of', task.retryOfTaskId],
    ['Retried as', task.retriedAsTaskId],
    ['Tags', task.tags?.join(', ')],
    ['Created', task.createdAt],
    ['Started', task.startedAt],
    ['Ended', task.endedAt],
    ['Progress', progress && [`${Math.floor(progress.progress)}%`, progress.stage, progress.message].join(' ')],
    ['Metadata', Object.keys(task.metadata).length > 0 ? printableJson(task.metadata) : undefined],
    ...task.attachments.map((file): [string, string] => [
      'Attachment',
      `${file.name} (${formatBytes(file.sizeBytes)})`,
    ]),
    ...task.waitingOn.map((wait): [string, string] => ['Waiting on', describeWait(wait)]),
    ['Error', error && `${error.code}: ${error.message}`],
  ];
  const facts = table(rows.flatMap(([label, value]) => (value === undefined ? [] : [[label, value]])));
  return task.status === 'COMPLETED' ? `${facts}\n\n${printableJson(task.result, 2)}` : facts;
}

export async function show(session: Session, taskId: string): Promise<void> {
  const task = await session.client.getTask(taskId);
  session.print(task, describeTask(task));
}

export async function logs(session: Session, taskId: string): Promise<void> {
  const operations: TaskOperation[] = [];
  let generation: number | undefined;
  for (let offset: number | null = 0; offset !== null;) {
    const page = await session.client.listOperations(taskId, { offset, limit: 10_000 });
    // If the task has continued since the first page, this one is of other operations.
    if (offset > 0 && page.generation !== generation) break;
    generation = page.generation;
    operations.push(...page.operations);
    offset = page.nextOffset;
  }
  const lines = operations.flatMap(({ operationId, name, attempts }) =>
    attempts.flatMap(({ attempt, logs = [] }) => logs.map((line) => ({ ...line, operationId, name, attempt }))),
  );
  if (generation !== undefined) console.error(`The task has continued. This is its generation ${generation} alone.`);
  if (lines.length === 0 && !session.json) console.error('Its steps have logged nothing.');
  for (const line of lines.sort((a, b) => a.at.localeCompare(b.at))) {
    const step = oneLine(line.name ?? line.operationId) + (line.attempt > 1 ? `, attempt ${line.attempt}` : '');
    // Indented, so that a line break in a message cannot pass for the start of another line.
    const message = printable(line.message).replaceAll('\n', '\n    ');
    session.print(line, `${line.at} ${line.level.padEnd(5)} [${step}] ${message}`);
  }
}
