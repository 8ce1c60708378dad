// The far side of the bare share. It polls only when told to, so that it doesn't load the other contenders' turns.
import { bareFiles } from './bare-files.mjs';

const files = bareFiles(process.argv[2], 'pong', 'ping');
process.on('message', ([action, ...args]) => {
  const act = () => files[action](...args);
  if (action === 'pong') return process.send('polling', act);
  act();
  process.send('done');
});
process.send('ready');
