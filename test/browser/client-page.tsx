import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { localStorageCheckpoints, TaskreelClient } from '../../libs/client/index.js';
import { useTask } from '../../libs/client/react.js';

const query = new URLSearchParams(location.search);
const client = new TaskreelClient({
  baseUrl: query.get('gateway')!,
  token: query.get('token')!,
  checkpoints: localStorageCheckpoints(),
  // Nothing here waits out a deadline, so only the page's own events can revive a dead connection.
  timing: { greetingMs: 600_000, silenceMs: 600_000, climbMs: 600_000, maxBackoffMs: 500 },
});

const probe = { client, frames: 0, snapshots: new Map<object, number>(), unmount: () => root.unmount() };
Object.assign(window, { probe });

requestAnimationFrame(function count() {
  probe.frames++;
  requestAnimationFrame(count);
});

function Task({ taskId }: { taskId: string }) {
  const task = useTask(client, taskId);
  if (!probe.snapshots.has(task)) probe.snapshots.set(task, probe.frames);
  return (
    <p data-status={task.status} data-connection={task.connection.transport ?? task.connection.state}>
      {task.watchError?.code ?? task.text.say}
    </p>
  );
}

const root = createRoot(document.body.appendChild(document.createElement('main')));
root.render(
  <StrictMode>
    {query.getAll('task').map((taskId, index) => (
      <Task key={index} taskId={taskId} />
    ))}
  </StrictMode>,
);
