import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { TaskreelClient } from 'taskreel/client';
import type { PageConfig } from '../page-server.js';
import { Conversation } from './conversation.js';

declare const CONFIG: PageConfig;

// `taskreel dev` needs no token. In production, add `token: () => yourSession.accessToken()`.
const client = new TaskreelClient({ baseUrl: CONFIG.gatewayUrl });
const root = document.getElementById('root');

if (root) {
  createRoot(root).render(
    <StrictMode>
      <Conversation client={client} model={CONFIG.model} />
    </StrictMode>,
  );
}
