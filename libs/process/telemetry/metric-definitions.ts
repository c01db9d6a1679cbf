// Every metric, without its `taskreel_` prefix. No label may hold a task's or an owner's id, or text that a caller chose.

export const COUNTERS = {
  tasks_created: { labels: ['task_type', 'outcome'], help: 'Requests to create a task that were accepted.' },
  creation_failures: { labels: ['code'], help: 'Requests to create a task that got 500 or 503.' },
  tasks_ended: { labels: ['task_type', 'outcome'], help: 'Tasks that ended.' },
  claims: { labels: ['task_type', 'kind'], help: 'Claims of a task: its start, a resume or a takeover.' },
  cancellations: { labels: ['outcome'], help: 'Requests to cancel a task.' },
  actions: { labels: ['outcome'], help: 'Answers to questions.' },
  signals: { labels: ['outcome'], help: 'Signals sent to tasks.' },
  callbacks: { labels: ['outcome'], help: 'Calls to callbacks.' },
  request_errors: { labels: ['code'], help: 'Requests that were answered with an error.' },
  stream_replays: { labels: ['transport', 'from'], help: "Reads of a task's events, from its start or a cursor." },
  slow_clients_dropped: { labels: ['transport'], help: 'Clients cut off for leaving their stream unread.' },
  hand_offs: { labels: [], help: 'Records and timers that this orchestrator has finished with.' },
  webhooks: { labels: ['outcome'], help: 'Attempts at webhooks: delivered, failed, or given up.' },
  retention: { labels: ['action'], help: 'What retention has removed, repaired, opened and dropped.' },
} as const;

export const GAUGES = {
  ready: { labels: [], help: '1 while the service can do its work.' },
  queue_depth: { labels: ['task_type', 'version'], help: 'Tasks that wait for a worker.' },
  workers: { labels: ['task_type', 'version'], help: 'Live workers.' },
  pending_hand_offs: { labels: ['source'], help: 'Records that no orchestrator has finished with.' },
  webhooks_undelivered: { labels: [], help: 'Webhooks that wait, are being retried or were given up.' },
  storage_used_bytes: { labels: [], help: 'Storage that the NATS account uses.' },
  storage_limit_bytes: { labels: [], help: 'The storage limit, if there is one.' },
  stream_bytes: { labels: ['stream'], help: 'The size of each JetStream stream.' },
  worker_slots: { labels: ['state'], help: "This worker's slots, used and free." },
  open_streams: { labels: ['transport'], help: 'Open streams and waiting requests.' },
  slow_clients: { labels: ['transport'], help: 'Clients that are paused until they read what they were sent.' },
} as const;

const UP_TO_A_DAY = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 900, 3600, 21_600, 86_400];

export const HISTOGRAMS = {
  queue_wait_seconds: { labels: ['task_type'], help: 'From queueing to the claim.', buckets: UP_TO_A_DAY },
  step_duration_seconds: { labels: ['task_type', 'outcome'], help: 'One attempt of a step.', buckets: UP_TO_A_DAY },
  task_duration_seconds: {
    labels: ['task_type', 'outcome'],
    help: 'From the first claim to the end, waits included.',
    buckets: UP_TO_A_DAY,
  },
  commit_duration_seconds: {
    labels: [],
    help: "One write to a task's log, retries included.",
    buckets: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10],
  },
} as const;

export type CounterName = keyof typeof COUNTERS;
export type GaugeName = keyof typeof GAUGES;
export type HistogramName = keyof typeof HISTOGRAMS;

type Definitions = typeof COUNTERS & typeof GAUGES & typeof HISTOGRAMS;
export type Labels<Name extends keyof Definitions> = Record<Definitions[Name]['labels'][number], string>;
