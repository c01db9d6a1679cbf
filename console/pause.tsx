import type { ReactNode } from 'react';
import { useClient, useTaskTypes } from './client-context.js';
import { Badge } from './elements.js';
import { Form } from './form.js';

interface PauseProps {
  taskType: string;
  isPaused: boolean;
  onChange: () => void;
  /** Where the button stands alone, and not in its type's row. */
  showsType?: boolean;
}

export function PauseButton({ taskType, isPaused, onChange, showsType }: PauseProps): ReactNode {
  const client = useClient();
  const verb = isPaused ? 'Resume' : 'Pause';
  async function toggle(): Promise<void> {
    await (isPaused ? client.resumeTaskType(taskType) : client.pauseTaskType(taskType));
    onChange();
  }
  return (
    <Form onSubmit={toggle}>
      <button
        aria-label={`${verb} ${taskType}`}
        title={isPaused ? 'Starts the tasks that waited.' : 'New tasks wait. Those that have started go on.'}
      >
        {showsType ? `${verb} ${taskType}` : verb}
      </button>
    </Form>
  );
}

export const PausedBadge = (): ReactNode => <Badge label="Paused" tone="waiting" />;

/** For a page that is about one type, and does not know whether it is paused. */
export function PauseControl({ taskType }: { taskType: string }): ReactNode {
  const { data, refresh } = useTaskTypes(useClient(), 10_000);
  const type = data?.find((known) => known.taskType === taskType);
  if (!type) return null;
  return (
    <>
      {type.pausedAt && <PausedBadge />}
      <PauseButton taskType={taskType} isPaused={type.pausedAt !== undefined} onChange={refresh} showsType />
    </>
  );
}
