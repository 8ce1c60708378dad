// All that is drawn by Ink, which is loaded only for a terminal.
export { drawDashboard } from '../dashboard/view.js';
export * from './views.js';
