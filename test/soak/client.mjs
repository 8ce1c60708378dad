// One long-lived client of the soak: runs each command that its parent sends as a pipe, and answers with what it saw.
import { text } from 'node:stream/consumers';
import { connect } from '../../dist/index.js';
import { inputOf, judgeOutput, lineOf } from './plan.mjs';

const session = connect(process.argv[2], { wait: 300 });

process.on('disconnect', () => session.then((shell) => shell.close()).then(() => process.exit()));
process.on('message', async (command) => {
  try {
    const remote = (await session).spawn(lineOf(command), { reject: false });
    remote.stdin.on('error', () => {}).end(inputOf(command));
    const [stdout, stderr, { status, reason }] = await Promise.all([text(remote.stdout), text(remote.stderr), remote]);
    process.send({ status, reason, output: judgeOutput(command, { stdout, stderr }) });
  } catch (error) {
    process.send({ reason: 'error', message: error.message });
  }
});
await session;
process.send('connected');
