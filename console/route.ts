import { useEffect, useSyncExternalStore } from 'react';

// The place is kept in the fragment, so the gateway serves one page and the console works under any path.

export type Page = 'overview' | 'tasks' | 'task' | 'inbox' | 'bulk' | 'schedules' | 'webhooks' | 'types' | 'start';
export type Query = Record<string, string | undefined>;

export function linkTo(page: Page, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return `#/${page}${given.length > 0 ? `?${new URLSearchParams(given)}` : ''}`;
}

export const taskLink = (id: string): string => linkTo('task', { id });

function subscribe(listener: () => void): () => void {
  addEventListener('hashchange', listener);
  return () => removeEventListener('hashchange', listener);
}

export function useRoute(): { page: string; query: Query } {
  const hash = useSyncExternalStore(subscribe, () => location.hash);
  const [, page, query] = /^#\/([^?]*)\??(.*)$/.exec(hash) ?? [];
  return { page: page || 'tasks', query: Object.fromEntries(new URLSearchParams(query)) };
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Taskreel`;
  }, [title]);
}
