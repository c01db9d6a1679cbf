import { createRoot } from 'react-dom/client';
import { App } from './app.js';

const root = document.body.appendChild(document.createElement('div'));
createRoot(root).render(<App apiPrefix={document.body.dataset.apiPrefix ?? ''} />);
