/** Acts on `size` items, waits for all of them, and goes on to the next. A failure stops the rest. */
export async function fewAtOnce<Item>(
  items: readonly Item[],
  size: number,
  action: (item: Item) => Promise<unknown>,
): Promise<void> {
  for (let start = 0; start < items.length; start += size) {
    await Promise.all(items.slice(start, start + size).map((item) => action(item)));
  }
}

/** For actions of uneven length: each lane takes the next item as soon as it is free, and a failure stops only its lane. */
export async function inLanes<Item>(
  queue: IterableIterator<Item>,
  lanes: number,
  action: (item: Item) => Promise<unknown>,
): Promise<void> {
  const lane = async (): Promise<void> => {
    for (const item of queue) await action(item);
  };
  await Promise.all(Array.from({ length: lanes }, lane));
}
