// What the three commands take, read from the tables that they themselves run on.
import { mkdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const EXPORTS = `
export { ACCEPTED_FLAGS } from './src/client/commands/client-flags.ts';
export { optionsOf } from './src/client/commands/help.ts';
export { JOB_FLAGS } from './src/client/commands/job-options.ts';
export { TABLE } from './src/client/commands/table.ts';
export { COMPLETION_FILES } from './src/client/cli/completion.ts';
export { HELP as SSH_HELP } from './src/client/cli/ssh/arguments.ts';
export { SUMMARY, USAGE } from './src/client/cli/usage.ts';
export { HELP_FLAG, usageOf } from './src/common/command-line.ts';
export { VERSION } from './src/protocol/version.ts';
export { parseArguments as parseServerArguments } from './src/server/cli/arguments.ts';
export { SUBCOMMANDS } from './src/server/cli/table.ts';`;

/** What a command loads only when it runs is not needed here. */
const withoutActions = {
  name: 'without-actions',
  setup: ({ onResolve }) =>
    onResolve({ filter: /./ }, ({ path, kind }) => (kind === 'dynamic-import' ? { path, external: true } : undefined)),
};

export async function loadTables(outdir) {
  const outfile = resolve(outdir, 'tables.mjs');
  mkdirSync(outdir, { recursive: true });
  const stdin = { contents: EXPORTS, resolveDir: '.' };
  const settings = { bundle: true, format: 'esm', platform: 'node', packages: 'external', plugins: [withoutActions] };
  await build({ ...settings, stdin, outfile, logLevel: 'warning' });
  return import(pathToFileURL(outfile)).finally(() => rmSync(outfile));
}

/** An option, from its term as help shows it: `-n, --tail N`. */
function optionOf({ term, description, argChoices, helpGroupHeading }) {
  const [, short, long, value] = /^(-\w(?:, -\w)*)?(?:, )?(--\S+)? ?(.*)/.exec(term);
  const words = [...(short?.split(', ') ?? []), ...(long ? [long] : [])];
  return { term, words, value, choices: argChoices, description, group: helpGroupHeading };
}

const optionsOf = (flags) => flags.filter(({ hidden }) => !hidden).map(optionOf);

/** The usage, the paragraphs and the options of a program, from the text of its `--help`. */
function fromHelp(help) {
  const [usage, ...blocks] = help.trimEnd().split('\n\n');
  const options = blocks.flatMap((block) => {
    const [heading] = /^\S.*:$/m.exec(block) ?? [];
    const lines = block.replace(/\n {3,}(?=\S)/g, ' ').matchAll(/^ {2}(-.*?) {2,}(.*)/gm);
    const helpGroupHeading = heading === 'Options:' ? undefined : heading;
    return [...lines].map(([, term, description]) => optionOf({ term, description, helpGroupHeading }));
  });
  if (options.length === 0) throw new Error(`no option was found in this help:\n${help}`);
  return { usage: usage.replace('Usage: ', ''), paragraphs: blocks.filter((block) => !/^ {2}/m.test(block)), options };
}

export async function describePrograms(tables) {
  const { TABLE, SUBCOMMANDS, HELP_FLAG, JOB_FLAGS, usageOf } = tables;
  const commandOf = (entry, flags) => ({ ...entry, usage: usageOf(entry), options: optionsOf(flags) });
  return [
    {
      name: 'fake-cmd-client',
      purpose: 'run commands on a machine that shares only a folder with this one',
      usage: tables.USAGE,
      paragraphs: [tables.SUMMARY],
      options: optionsOf(tables.ACCEPTED_FLAGS),
      sharedOptions: optionsOf(JOB_FLAGS),
      commands: TABLE.map((entry) => commandOf(entry, tables.optionsOf(entry))),
    },
    {
      name: 'fake-cmd-server',
      purpose: 'serve a remote shell through a shared folder',
      ...fromHelp((await tables.parseServerArguments(['--help'], {})).print),
      commands: SUBCOMMANDS.map((entry) => commandOf(entry, [...(entry.options ?? []), HELP_FLAG])),
    },
    {
      name: 'fake-cmd-ssh',
      purpose: 'stand in for ssh, over a shared folder',
      ...fromHelp(tables.SSH_HELP),
      commands: [],
    },
  ];
}
