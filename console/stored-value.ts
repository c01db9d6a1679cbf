import { useCallback, useState } from 'react';

type Value = string | undefined;

/** State that outlives a reload. Where the browser forbids storage, it lasts as long as the page. */
export function useStoredValue(area: 'localStorage' | 'sessionStorage', key: string): [Value, (value: Value) => void] {
  const [value, setValue] = useState(() => {
    try {
      return window[area].getItem(key) ?? undefined;
    } catch {
      return undefined;
    }
  });
  const store = useCallback(
    (next: Value) => {
      setValue(next);
      try {
        if (next === undefined) window[area].removeItem(key);
        else window[area].setItem(key, next);
      } catch {
        // It is still in memory.
      }
    },
    [area, key],
  );
  return [value, store];
}
