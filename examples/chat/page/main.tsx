import { generateId } from 'ai';
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { TaskreelClient } from 'taskreel/client';
import type { PageConfig } from '../page-server.js';
import { Conversation } from './conversation.js';

declare const CONFIG: PageConfig;

// `taskreel dev` needs no token. In production, add `token: () => yourSession.accessToken()`.
const client = new TaskreelClient({ baseUrl: CONFIG.gatewayUrl });

// The address names the conversation, so a reload or a second tab shows the same one.
const id = new URLSearchParams(location.search).get('chat') || generateId();
history.replaceState(null, '', `?${new URLSearchParams({ chat: id })}`);

const root = document.getElementById('root');

if (root) {
  createRoot(root).render(
    <StrictMode>
      <Conversation client={client} id={id} model={CONFIG.model} />
    </StrictMode>,
  );
}
