// A session channel of ssh: its requests up to the one that starts a command, and those about that command.
import type { ServerChannel, Session } from 'ssh2';
import * as v from 'valibot';
import { background } from '../../common/background.js';
import { decodeBytes } from '../../common/raw-bytes.js';
import { SignalSchema, VariableNameSchema, type Command, type JobSpec } from '../../protocol/messages/spec.js';
import { NOT_FORWARDED, subsystemCommand } from '../connection/ssh-rules.js';
import { ChannelCommand } from './command.js';
import type { ProxyContext } from './context.js';
import { sizeOf, terminalOf } from './terminal.js';

/** ssh2 gives no way to answer a request that asks for no answer. */
type Answer = (() => void) | undefined;

/** The patched ssh2 gives a command and a variable's value with a character for each byte. */
const exactText = (bytes: string): string => decodeBytes(Buffer.from(bytes, 'latin1'));

/** `running` holds the session's command for as long as that needs the connection. */
export function serveSession(session: Session, context: ProxyContext, running: Set<ChannelCommand>): void {
  const env = new Map<string, string>();
  const refusals: string[] = [];
  let terminal: JobSpec['terminal'];
  let command: ChannelCommand | undefined;

  function start(accept: () => ServerChannel, commandOf: () => Command): void {
    if (command) return;
    const { options } = context;
    const specOf = (): JobSpec => ({
      ...options,
      command: commandOf(),
      env: { ...Object.fromEntries(env), ...options.env },
      terminal,
    });
    const started = (command = new ChannelCommand(accept(), specOf, terminal !== undefined, context));
    refusals.forEach(started.say);
    running.add(started);
    background(started.done.then(() => running.delete(started)));
  }

  const refuse = (why: string) => (_accept: Answer, reject: Answer) => {
    refusals.push(why);
    reject?.();
  };

  session
    .on('env', (accept: Answer, reject: Answer, { key, val }) => {
      if (!v.is(VariableNameSchema, key) || val.includes('\0')) return reject?.();
      env.set(key, exactText(val));
      accept?.();
    })
    .on('pty', (accept: Answer, reject: Answer, request) => {
      if (command) return reject?.();
      terminal = terminalOf(request);
      accept?.();
    })
    .on('window-change', (accept: Answer, _reject, size) => {
      terminal &&= { ...terminal, ...sizeOf(size) };
      if (terminal) command?.resize(sizeOf(size));
      accept?.();
    })
    .on('signal', (accept: Answer, reject: Answer, { name }) => {
      const signal = `SIG${name}`;
      if (!command || !v.is(SignalSchema, signal)) return reject?.();
      command.signal(signal);
      accept?.();
    })
    .on('auth-agent', refuse(NOT_FORWARDED.agent))
    .on('x11', refuse(NOT_FORWARDED.x11))
    .on('shell', (accept) => start(accept, () => ({ kind: 'login' })))
    .on('exec', (accept, _reject, { command: line }) => start(accept, () => ({ kind: 'line', line: exactText(line) })))
    // An unknown one is accepted too, since only an open channel can carry the reason for its failure.
    .on('subsystem', (accept, _reject, { name }) => start(accept, () => subsystemCommand(name)))
    .on('eow', () => command?.closeStdout())
    .on('close', () => command?.leave());
}
