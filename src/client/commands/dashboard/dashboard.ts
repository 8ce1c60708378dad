import { deferred, sleep } from '../../../common/async.js';
import { FakeCmdError, errorMessage } from '../../../common/errors.js';
import type { Connection } from '../../connection/connection.js';
import { screenSize } from '../../foreground/input-source.js';
import { attach } from '../jobs/attach.js';
import { endsSession } from '../../terminal/failures.js';
import { type Shell, statusText } from '../../foreground/shell.js';
import type { Terminal } from '../../terminal/terminal.js';
import { Model } from './model.js';
import { OutputTail } from './output-tail.js';
import type { drawLines } from '../../terminal/views/views.js';
import { askEveryMs } from '../../connection/pace.js';
import { dashboardLines } from './view.js';

const POLL_MS = 1000;
const REDRAW_MS = 250;
const STOP_GRACE_SECONDS = 10;
const FULL_SCREEN = '\x1b[?1049h\x1b[?25l';
const MOVES: Record<string, number> = { up: -1, k: -1, down: 1, j: 1, home: -Infinity, end: Infinity };

/** One showing of the dashboard, until the user quits or attaches to a job. */
class DashboardScreen {
  /** Resolves with the job to attach to, or undefined to quit. */
  readonly left = deferred<string | undefined>();
  #tail: { of: string; output: OutputTail } | undefined;
  #stopping: string | undefined;
  #drawn: string[] = [];
  #scene = '';

  constructor(
    private readonly connection: Connection,
    private readonly terminal: Terminal,
    private readonly model: Model,
    private readonly draw: typeof drawLines,
    private message: string | undefined,
  ) {}

  async run(): Promise<string | undefined> {
    const { terminal } = this;
    const over = new AbortController();
    terminal.showStatus(undefined);
    terminal.lendScreen({ quietly: true });
    terminal.print(FULL_SCREEN);
    const stopListening = terminal.keyboard.listen(() => this.#readKeys(over.signal));
    const redraw = setInterval(() => this.#draw(), REDRAW_MS);
    this.#poll(over.signal).catch(this.left.reject);
    try {
      return await this.left.promise;
    } finally {
      over.abort();
      clearInterval(redraw);
      stopListening();
      this.#tail?.output.stop();
      terminal.restoreScreen();
    }
  }

  async #poll(signal: AbortSignal): Promise<void> {
    for (const { connection } = this; !signal.aborted; await sleep(askEveryMs(connection.route, POLL_MS), signal)) {
      const [overview, { sessions }] = await Promise.all([
        connection.request('overview', {}),
        connection.request('sessions', {}),
      ]);
      this.model.update(overview, sessions, performance.now());
      if (!signal.aborted) this.#draw();
    }
  }

  #readKeys(signal: AbortSignal): void {
    for (let key; !signal.aborted && (key = this.terminal.keyboard.takeKey());) {
      for (const name of key.text ?? [key.name]) if (this.#press(name) === 'left') return;
    }
    this.#draw();
  }

  #press(key: string): 'left' | undefined {
    const { chosen } = this.model;
    const stopping = this.#stopping;
    this.message = this.#stopping = undefined;
    if (stopping) return void (key === 'y' && this.#stop(stopping));
    if (['q', 'ctrl-c', 'ctrl-d', 'escape'].includes(key)) return (this.left.resolve(undefined), 'left');
    this.model.move(MOVES[key] ?? 0);
    if (!chosen || !['a', 'enter', 's'].includes(key)) return undefined;
    if (chosen.ending) return void (this.message = 'it has ended');
    if (key !== 's') return (this.left.resolve(chosen.id), 'left');
    this.#stopping = chosen.id;
    this.message = `stop ${chosen.name ?? chosen.id.slice(0, 8)}? y stops it, any other key does not`;
    return undefined;
  }

  #stop(job: string): void {
    this.connection
      .request('stop', { job, graceSeconds: STOP_GRACE_SECONDS })
      .catch((error: unknown) => (this.message = firstLine(error)));
  }

  #followChosen(): string[] {
    const { chosen } = this.model;
    // A job has no output to follow until it has started.
    const of = chosen && `${chosen.id} ${chosen.enforcement.length > 0}`;
    if (this.#tail?.of !== of) {
      this.#tail?.output.stop();
      this.#tail = chosen && of ? { of, output: new OutputTail(this.connection, chosen.id) } : undefined;
    }
    return this.#tail?.output.lines ?? [];
  }

  /** Writes only the lines that have changed, so that it neither flickers nor floods a slow terminal. */
  #draw(): void {
    const { connection, model } = this;
    const size = screenSize();
    const message = statusText(connection.state, undefined) ?? this.message;
    const scene = { title: `fake-cmd on ${connection.server.host}`, model, output: this.#followChosen(), message };
    const sameSize = this.#scene.startsWith(JSON.stringify(size));
    const summary = JSON.stringify(size) + JSON.stringify([scene, model.index]);
    if (summary === this.#scene) return;
    const lines = this.draw(dashboardLines(scene, size), size.columns);
    this.terminal.print(
      lines
        .map((line, row) => (sameSize && line === this.#drawn[row] ? '' : `\x1b[${row + 1}H\x1b[2K${line}`))
        .join(''),
    );
    [this.#drawn, this.#scene] = [lines, summary];
  }
}

function firstLine(error: unknown): string {
  return errorMessage(error).split('\n')[0] ?? '';
}

export async function dashboard(shell: Shell): Promise<void> {
  if (!shell.isInteractive)
    throw new FakeCmdError(
      'usage',
      'the dashboard needs a terminal\nFor a script there are job list --json and ls-session --json.',
    );
  const connection = await shell.connect();
  const terminal = await shell.takeTerminal();
  const views = await import('../../terminal/views/views.js');
  const model = new Model();
  let message: string | undefined;
  for (let job; (job = await new DashboardScreen(connection, terminal, model, views.drawLines, message).run());) {
    message = await attach(shell, job).then(
      () => undefined,
      (error: unknown) =>
        error instanceof FakeCmdError && !endsSession(error) ? firstLine(error) : Promise.reject(error),
    );
  }
}
