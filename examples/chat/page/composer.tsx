import { useState, type ReactElement } from 'react';

interface Props {
  isBusy: boolean;
  onSend(text: string): void;
  onStop(): void;
}

export function Composer({ isBusy, onSend, onStop }: Props): ReactElement {
  const [text, setText] = useState('');

  function submit(event: { preventDefault(): void }): void {
    event.preventDefault();
    if (!text.trim()) return;
    onSend(text.trim());
    setText('');
  }

  return (
    <form onSubmit={submit}>
      <textarea
        aria-label="Message"
        placeholder="Write a message"
        rows={1}
        value={text}
        onChange={(event) => setText(event.target.value)}
        onKeyDown={(event) => {
          // In an input method, Enter picks a word.
          if (event.key === 'Enter' && !event.shiftKey && !event.nativeEvent.isComposing) submit(event);
        }}
      />
      {isBusy && (
        <button type="button" onClick={onStop}>
          Stop
        </button>
      )}
      <button className="primary" disabled={!text.trim()}>
        Send
      </button>
    </form>
  );
}
