// Histories hold these names, and workflows in other languages use them, so none may change.

/** Activities send updates as this signal, which the workflow need not handle. */
export const UPDATES_SIGNAL = 'taskreel.updates';
/** Workflows send updates by upserting this key of their memo. */
export const UPDATES_MEMO = 'taskreelUpdates';
export const CANCEL_SIGNAL = 'taskreel.cancel';

export const PROGRESS_MEMO = 'taskreelProgress';
export const PROGRESS_QUERY = 'getProgress';
export const STATE_QUERY = 'taskreel.state';
export const PLAN_ACTIVITY = 'taskreel.plan';
export const WORK_ACTIVITY = 'taskreel.work';
