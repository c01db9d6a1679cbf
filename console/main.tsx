import { createRoot } from 'react-dom/client';
import { App } from './app.js';

// This script is in /console, under whatever path a proxy or a host app gives the gateway.
const gatewayPath = new URL('..', import.meta.url).pathname.replace(/\/$/, '');
const root = document.body.appendChild(document.createElement('div'));
createRoot(root).render(<App apiPrefix={gatewayPath + (document.body.dataset.apiPrefix ?? '')} />);
