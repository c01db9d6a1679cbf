/** TaskBridge's backend also takes each field under its name in Python. */
const FIELD_NAMES = {
  client_request_id: 'clientRequestId',
  task_type: 'taskType',
  input_payload: 'input',
  client_action_id: 'clientActionId',
  suspend_id: 'suspendId',
  action_type: 'actionType',
  task_id: 'taskId',
  last_event_id: 'lastEventId',
};

/** Renames a request's own fields, never those inside them. One that is given under both names is left to be refused. */
export function withWireNames(request: unknown): unknown {
  if (typeof request !== 'object' || request === null) return request;
  let renamed = request as Record<string, unknown>;
  for (const [snakeCase, name] of Object.entries(FIELD_NAMES)) {
    if (!Object.hasOwn(renamed, snakeCase) || Object.hasOwn(renamed, name)) continue;
    const { [snakeCase]: value, ...rest } = renamed;
    renamed = { ...rest, [name]: value };
  }
  return renamed;
}
