/** What retention has done. */
export type Counted =
  | 'tasksRemoved'
  | 'conversationsRemoved'
  | 'recordsRepaired'
  | 'receiptsRemoved'
  | 'suspensionsRemoved'
  | 'suspensionsExpired'
  | 'orphanBlobsRemoved'
  | 'leftoversRemoved'
  | 'versionsRemoved'
  | 'segmentsOpened'
  | 'segmentsDropped';

export type Count = (what: Counted) => void;
