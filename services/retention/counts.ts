/** What retention has done. */
export type Counted =
  | 'tasksRemoved'
  | 'recordsRepaired'
  | 'receiptsRemoved'
  | 'suspensionsRemoved'
  | 'suspensionsExpired'
  | 'orphanBlobsRemoved'
  | 'leftoversRemoved'
  | 'segmentsOpened'
  | 'segmentsDropped';

export type Count = (what: Counted) => void;
