import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { expect, it, vi } from 'vitest';
import { localStorageCheckpoints, TaskreelClient } from './index.js';
import { useTask } from './react.js';

// What the hook does in a page is tested in a real browser, in test/browser.
it('renders on the server, with options meant for a page, and opens nothing', () => {
  const client = new TaskreelClient({ baseUrl: '', checkpoints: localStorageCheckpoints() });
  const watch = vi.spyOn(client, 'watch');
  const Status = ({ taskId }: { taskId?: string }) => useTask(client, taskId).connection.state;

  expect(renderToString(createElement(Status, { taskId: 't' }))).toBe('connecting');
  expect(renderToString(createElement(Status, {}))).toBe('closed');
  expect(watch).not.toHaveBeenCalled();
});
