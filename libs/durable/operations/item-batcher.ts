import { checkCount, checkOptions } from '../api/argument.js';
import type { BatchedInput, ItemBatcher } from '../api/batch-config.js';
import { toJson } from '../serdes/codec.js';

/** Groups items in order, as many to a batch as the limits allow. */
export function batchItems(items: readonly unknown[], batcher: ItemBatcher<unknown>): BatchedInput<unknown, unknown>[] {
  checkOptions(batcher, 'itemBatcher', ['maxItemsPerBatch', 'maxItemBytesPerBatch', 'batchInput']);
  const { maxItemsPerBatch = Infinity, maxItemBytesPerBatch: maxBytes = Infinity, batchInput } = batcher;
  checkCount(maxItemsPerBatch, 'itemBatcher.maxItemsPerBatch', 1);
  checkCount(maxBytes, 'itemBatcher.maxItemBytesPerBatch', 1);
  const batches: BatchedInput<unknown, unknown>[] = [];
  let batchBytes = 0;
  items.forEach((item, index) => {
    const json = maxBytes === Infinity ? '' : toJson(item, maxBytes, () => `Item ${index} of the map is`);
    const bytes = Buffer.byteLength(json ?? '');
    const open = batches.at(-1);
    if (open && open.items.length < maxItemsPerBatch && batchBytes + bytes <= maxBytes) {
      open.items.push(item);
      batchBytes += bytes;
    } else {
      batches.push({ items: [item], batchInput });
      batchBytes = bytes;
    }
  });
  return batches;
}
