// The one task of a Slurm job. It runs the command on the compute node as the server would on its own machine.
import { spawnSync } from 'node:child_process';
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Readable } from 'node:stream';
import { deferred, ignore } from '../../../../protocol/deadline.js';
import { errorMessage } from '../../../../protocol/errors.js';
import { refuseMovedPaths } from '../../profile/plan.js';
import { openSandbox } from '../../sandbox.js';
import type { Contained, Sandbox } from '../../types.js';
import { type FromNode, type NodeOrder, type OutputName, type ToNode } from './wire.js';
import { receive, sender, WINDOW_BYTES, WIRE_FORMAT } from './wire.js';

const USAGE_MS = 1000;

type Send = (message: FromNode) => void;

/** Sends one stream, and pauses it while a window's worth has not been taken. */
class Outflow {
  readonly done: Promise<unknown>;
  #room = WINDOW_BYTES;

  constructor(
    stream: OutputName,
    private readonly source: Readable,
    send: Send,
  ) {
    source.on('error', ignore).on('data', (data: Buffer) => {
      send({ type: 'output', stream, base64: data.toString('base64') });
      if ((this.#room -= data.length) <= 0) source.pause();
    });
    this.done = new Promise((resolve) => source.once('end', resolve).once('close', resolve));
  }

  widen(bytes: number): void {
    if ((this.#room += bytes) > 0) this.source.resume();
  }
}

/** Before it kills a job, Slurm sends SIGTERM to all of its processes, and the command should get its time to save. */
function findShield(): string | undefined {
  const env = '/usr/bin/env';
  return spawnSync(env, ['--default-signal=TERM', env], { env: {} }).status === 0 ? env : undefined;
}

async function openFor({ settings, spec, confinement }: NodeOrder): Promise<Sandbox> {
  const { defaultProfile: name = '', profiles } = settings;
  const { readable = [], writable = [] } = profiles?.[name] ?? {};
  // The wait in the queue was time enough to put a link in place of one.
  await refuseMovedPaths({ name, readable, writable });
  // The server's, with what Slurm has added, such as CUDA_VISIBLE_DEVICES.
  const environment = { ...process.env } as Record<string, string>;
  return openSandbox({ ...settings, environment }, { first: { spec, confinement }, shield: findShield() });
}

function steer(command: Contained, outflows: Map<OutputName, Outflow>, send: Send, message: ToNode): void {
  const { stdin } = command;
  if (message.type === 'signal') command.signal(message.signal);
  else if (message.type === 'resize') command.resize(message.size);
  else if (message.type === 'taken') outflows.get(message.stream)?.widen(message.bytes);
  else if (message.type === 'input-end') stdin?.end();
  else if (message.type === 'input') {
    const data = Buffer.from(message.base64, 'base64');
    const taken = (): void => send({ type: 'taken', bytes: data.length });
    if (stdin?.writable) stdin.write(data, taken);
    else taken();
  }
}

/** Resolves when the command has ended. It is killed if the input ends, as it does when the server dies. */
export async function runAgent(): Promise<void> {
  // Not process.stdout, whose writes would block the timeouts and the watchdog while the login node is slow.
  const output = new Socket({ fd: 1, readable: false, writable: true });
  const send = sender<FromNode>(output);
  const ordered = deferred<NodeOrder>();
  let obey: (message: ToNode) => void = ignore;
  const hungUp = receive<ToNode>(process.stdin, (message) =>
    message.type === 'order' ? ordered.resolve(message.order) : obey(message),
  );
  // Slurm signals every process of a job, the command among them. The agent stays to report its end.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2']) process.on(signal, ignore);
  const node = process.env['SLURMD_NODENAME'] ?? hostname();
  send({ type: 'hello', format: WIRE_FORMAT, job: process.env['SLURM_JOB_ID'] ?? '', node });
  const order = await Promise.race([ordered.promise, hungUp]);
  if (!order) return;

  let sandbox: Sandbox | undefined;
  try {
    sandbox = await openFor(order);
    const command = await sandbox.start(order.spec, order.confinement);
    void hungUp.then(() => command.signal('SIGKILL'));
    command.stdin?.on('error', ignore);
    send({ type: 'started', enforcement: command.enforcement, memoryCap: command.memoryCap });
    const outflows = new Map<OutputName, Outflow>([['stdout', new Outflow('stdout', command.stdout, send)]]);
    if (command.stderr) outflows.set('stderr', new Outflow('stderr', command.stderr, send));
    obey = (message) => steer(command, outflows, send, message);
    const reporting = setInterval(() => send({ type: 'usage', usage: command.usage() }), USAGE_MS);
    const ending = await command.ended;
    clearInterval(reporting);
    // No more is left than the pipes hold, and the allocation should not be kept for a slow reader.
    outflows.forEach((outflow) => outflow.widen(Infinity));
    await Promise.all([...outflows.values()].map(({ done }) => done));
    const hints = [ending.hint ?? [], sandbox.warnings.map((warning) => `on the node ${node}, ${warning}`)].flat();
    send({ type: 'ended', ending: { ...ending, hint: hints.join('; ') || undefined } });
  } catch (error) {
    send({ type: 'refused', message: `on the node ${node}: ${errorMessage(error)}` });
  }
  await sandbox?.close();
  await Promise.race([new Promise((resolve) => output.write('', resolve)), hungUp]);
}
