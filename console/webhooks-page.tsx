import { useCallback, type ReactNode } from 'react';
import { useClient } from './client-context.js';
import { Badge, count, Empty, Loading, Pager, Problem, Table } from './elements.js';
import { Form } from './form.js';
import { usePolling } from './polling.js';
import { taskLink, useTitle } from './route.js';
import { RelativeTime } from './time.js';

const STATES = {
  PENDING: { label: 'Pending', tone: 'neutral' },
  RETRYING: { label: 'Retrying', tone: 'waiting' },
  FAILED: { label: 'Given up', tone: 'bad' },
} as const;

export function WebhooksPage({ cursor }: { cursor: string | undefined }): ReactNode {
  useTitle('Webhooks');
  const client = useClient();
  const { data, error, refresh } = usePolling(
    useCallback((signal) => client.listWebhookDeliveries({ cursor }, { signal }), [client, cursor]),
    3000,
  );
  return (
    <>
      <div className="heading">
        <h1>Undelivered webhooks</h1>
      </div>
      <Problem error={error} />
      {!data && !error && <Loading />}
      {data?.deliveries.length === 0 && (
        <Empty title="Nothing is undelivered">
          The orchestrator sends webhooks if it has a <code>--webhook-url</code>.
        </Empty>
      )}
      {data?.deliveries[0] && (
        <Table
          columns={['Status', 'Event', 'Task', 'Last error']}
          numbers={['Attempts', 'Created', 'Next attempt', '']}
        >
          {data.deliveries.map((delivery) => (
            <tr key={delivery.webhookId}>
              <td>
                <Badge {...STATES[delivery.status]} />
              </td>
              <td className="mono">{delivery.type}</td>
              <td>
                <a href={taskLink(delivery.taskId)}>{delivery.taskType}</a>
              </td>
              <td className="wraps">{delivery.lastError}</td>
              <td className="number">{delivery.attempts}</td>
              <td className="number muted">
                <RelativeTime at={delivery.createdAt} />
              </td>
              <td className="number muted">{delivery.nextAttemptAt && <RelativeTime at={delivery.nextAttemptAt} />}</td>
              <td className="number">
                <Form onSubmit={() => client.retryWebhookDelivery(delivery.webhookId).then(refresh)}>
                  <button>Send now</button>
                </Form>
              </td>
            </tr>
          ))}
        </Table>
      )}
      <Pager page="webhooks" query={{ cursor }} next={data?.nextCursor}>
        {data && data.total > 0 && `${count(data.total, 'webhook')} in all`}
      </Pager>
    </>
  );
}
