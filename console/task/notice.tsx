import type { ReactNode } from 'react';
import type { Tone } from '../elements.js';

interface NoticeProps {
  tone: Tone;
  title: ReactNode;
  aside?: ReactNode;
  children?: ReactNode;
}

export function Notice({ tone, title, aside, children }: NoticeProps): ReactNode {
  return (
    <article className={`notice stack ${tone}`}>
      <header>
        <h2>{title}</h2>
        <span className="muted">{aside}</span>
      </header>
      {children}
    </article>
  );
}
