// Probes for any client that, like ssh, takes a remote shell line as its last argument.
import { equal } from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { launch, runToEnd } from '../support/processes.mjs';
import { milliseconds } from '../support/sampling.mjs';
import { withScope } from '../support/scope.mjs';
import { openTerminal } from '../support/terminal.mjs';

const BLOCK = Buffer.alloc(2 ** 20);
/** A buffer that is sent here is freed, so that this reader, like the bare share's, needs no new pages. */
const NOWHERE = new MessageChannel().port1;
NOWHERE.close();
/** Long enough for `yes` to fill every buffer on the way. */
const FLOOD_MS = 500;

export const wholeProcess = (argv, options) => (defer) => ({
  sample: () => milliseconds(() => runToEnd(defer, argv, options)),
});

/** `copy` runs `argvOf(source, place, flags)`. The place is a new name in the home folder, which both sides have, unless it is given. */
export const copyTree = (argvOf, options) => (defer) => ({
  async copy(source, flags = [], place = join(mkdtempSync(join(options.cwd, 'copy')), 'tree')) {
    return { place, took: await milliseconds(() => runToEnd(defer, argvOf(source, place, flags), options)) };
  },
});

/**
 * `move` gives the milliseconds from when the remote command is ready until the last byte has arrived. `whole` gives
 * those of the whole process, whose command does not wait to be told.
 */
function transfer(argv, options, line, carry, waitLine = '') {
  return (defer) => ({
    whole: (mebibytes) =>
      milliseconds(async () => {
        const client = launch(defer, [...argv, line(mebibytes)], options);
        const { bytes } = await carry(client.child, mebibytes, 0);
        await client.succeeded();
        equal(bytes, mebibytes * BLOCK.length, 'bytes were lost');
      }),
    async move(mebibytes, onReady) {
      const client = launch(defer, [...argv, `echo ready >&2; ${waitLine}${line(mebibytes)}`], options);
      await client.said('ready\n');
      onReady?.(client.child.pid);
      const { bytes, took } = await carry(client.child, mebibytes, performance.now());
      await client.succeeded();
      equal(bytes, mebibytes * BLOCK.length, 'bytes were lost');
      return took;
    },
  });
}

async function receive({ stdin, stdout }, _, start) {
  const result = { bytes: 0, took: 0 };
  stdin.end();
  stdout.on('data', (data) => {
    result.bytes += data.length;
    result.took = performance.now() - start;
    NOWHERE.postMessage(undefined, [data.buffer]);
  });
  await once(stdout, 'end');
  return result;
}

async function send({ stdin, stdout }, mebibytes, start) {
  let took;
  const answer = text(stdout);
  stdout.once('data', () => (took = performance.now() - start));
  await pipeline(Array(mebibytes).fill(BLOCK), stdin);
  return { bytes: Number(await answer), took };
}

/** `piped` and `inTerminal` take a line. `interactive` leads to a `prompt`. */
export function shellProbes({ piped, inTerminal, interactive, prompt }, options) {
  async function atPrompt(defer) {
    const terminal = openTerminal(defer, interactive, options);
    await terminal.shows(prompt);
    const enter = async (line) => (terminal.type(line), await terminal.shows(`${prompt} ${line}`));
    const backToPrompt = (key) => milliseconds(() => (terminal.type(key), terminal.shows(prompt)));
    async function timeLine(line) {
      await enter(line);
      const start = performance.now();
      terminal.type('\r');
      return (await terminal.shows(prompt)) - start;
    }
    return { terminal, enter, backToPrompt, timeLine };
  }
  const keyAndAnswer = (program, answer) => async (defer) => {
    const terminal = openTerminal(defer, [...inTerminal, `stty raw -echo; echo started; ${program}`], options);
    await terminal.shows('started');
    return { sample: () => milliseconds(() => (terminal.type('x'), terminal.receives(answer))) };
  };
  return {
    atPrompt,
    oneShot: wholeProcess([...piped, 'true'], options),
    prompt: () => ({ sample: () => withScope((defer) => milliseconds(() => atPrompt(defer))) }),
    download: transfer(
      piped,
      options,
      (count) => `dd if=/dev/zero bs=1M count=${count} status=none`,
      receive,
      'read go; ',
    ),
    upload: transfer(piped, options, () => 'wc -c', send),
    echo: keyAndAnswer('cat', 'x'),
    // No client can predict this one.
    answer: keyAndAnswer('stdbuf -o0 tr x Y', 'Y'),
    /** Letters and backspaces at a line that echoes, each until the terminal gets an underlined guess. */
    async shown(defer) {
      const terminal = openTerminal(defer, [...inTerminal, 'printf started:; cat'], options);
      await terminal.shows('started:');
      terminal.type('a');
      await terminal.shows('started:a');
      let count = 0;
      const press = () => (terminal.type(count++ % 3 === 2 ? '\x7f' : 'x'), terminal.receives(';4m'));
      return { sample: () => milliseconds(press) };
    },
    async interrupt(defer) {
      const { terminal, enter, backToPrompt } = await atPrompt(defer);
      return {
        async sample() {
          await enter('yes');
          terminal.type('\r');
          await terminal.shows('y');
          await sleep(FLOOD_MS);
          return backToPrompt('\x03');
        },
      };
    },
  };
}
