import { afterEach, expect, it, vi } from 'vitest';
import { localStorageCheckpoints, memoryCheckpoints } from '../index.js';

afterEach(() => void vi.unstubAllGlobals());

it.each([memoryCheckpoints, localStorageCheckpoints])('%o keeps the 50 tasks that were saved last', async (create) => {
  const items = new Map<string, string>();
  vi.stubGlobal('localStorage', {
    getItem: (key: string) => items.get(key),
    setItem: (key: string, value: string) => items.set(key, value),
    removeItem: (key: string) => items.delete(key),
  });
  const store = create();
  const ids = Array.from({ length: 60 }, (_, index) => `t${index}`);
  for (const id of ids) {
    await store.set(id, id);
    await store.set('t0', 't0');
  }
  await store.delete('t59');
  expect(ids.map((id) => store.get(id)).filter(Boolean)).toEqual(['t0', ...ids.slice(11, 59)]);
});
