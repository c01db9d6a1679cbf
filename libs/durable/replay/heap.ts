interface Entry<T> {
  key: number;
  arrival: number;
  value: T;
}

function precedes<T>(a: Entry<T>, b: Entry<T>): boolean {
  return a.key < b.key || (a.key === b.key && a.arrival < b.arrival);
}

/** Lowest key first, and first in first out among equal keys. */
export class Heap<T> {
  readonly #entries: Entry<T>[] = [];
  #arrivals = 0;

  peek(): { readonly key: number; readonly value: T } | undefined {
    return this.#entries[0];
  }

  push(key: number, value: T): void {
    const entries = this.#entries;
    const entry = { key, value, arrival: this.#arrivals++ };
    let index = entries.length;
    while (index > 0) {
      const parent = entries[(index - 1) >> 1];
      if (!parent || !precedes(entry, parent)) break;
      entries[index] = parent;
      index = (index - 1) >> 1;
    }
    entries[index] = entry;
  }

  removeFirst(): void {
    const entries = this.#entries;
    const last = entries.pop();
    if (!last || entries.length === 0) return;
    let index = 0;
    for (;;) {
      const left = entries[2 * index + 1];
      const right = entries[2 * index + 2];
      const child = left && right && precedes(right, left) ? right : left;
      if (!child || !precedes(child, last)) break;
      entries[index] = child;
      index = 2 * index + (child === left ? 1 : 2);
    }
    entries[index] = last;
  }
}
