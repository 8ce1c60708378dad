import { expandHome } from '../../../common/account.js';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { absolutePath } from '../../../common/exact-system.js';
import { requireUtf8 } from '../../../common/raw-bytes.js';
import { suggest } from '../../../common/spelling.js';
import { shellWord } from '../../../protocol/messages/spec.js';
import { isFolder } from '../../../protocol/share/careful-stat.js';
import { ACCEPTED_FLAGS, REMEMBERED_FLAGS } from '../client-flags.js';
import { checkVariableOption } from '../job-options.js';
import { printListing } from '../print.js';
import type { Call } from '../table-command.js';
import { asArguments, type WrittenOptions } from '../written-options.js';
import { changeNames, withEntry } from './edit.js';
import { NAME_RULE, parseNames, readNames } from './file.js';
import { overlay } from './overlay.js';
import { mayBeName, NAME, namesPath } from './word.js';

/** The options as they are stored. Of `--secret NAME` and `--env NAME`, that is the name alone. */
async function storable(written: WrittenOptions): Promise<WrittenOptions> {
  const options: WrittenOptions = {};
  for (const flag of ACCEPTED_FLAGS) {
    const values = written[flag.attributeName()];
    if (values === undefined) continue;
    if (!REMEMBERED_FLAGS.includes(flag))
      throw new FakeCmdError(
        'usage',
        `${flag.long} can't be remembered\nLeave it out, and give it where it is needed.`,
      );
    const store = async (text: string): Promise<string> => {
      checkVariableOption(flag.name(), text);
      const value = flag.name() === 'apply-cgroups' ? await absolutePath(expandHome(text)) : text;
      return requireUtf8(`--${flag.name()}`, value);
    };
    options[flag.attributeName()] = values === true ? true : await Promise.all(values.map(store));
  }
  const needsAll = ['batchSize', 'delay', 'retry'].some((key) => key in options) && !options['all'];
  if (needsAll) throw new FakeCmdError('usage', '--batch-size, --delay and --retry need --all');
  return options;
}

export async function remember({ shell, options: given, operands }: Call, commandWords: string[]): Promise<void> {
  const [name = ''] = operands;
  if (!NAME.test(name)) throw new FakeCmdError('usage', `${JSON.stringify(name)} can't be a name: ${NAME_RULE}`);
  if (commandWords.includes(name))
    throw new FakeCmdError(
      'usage',
      `${name} can't be a name, since it is one of the client's commands\nChoose another.`,
    );
  const { target, io } = shell;
  const dir = requireUtf8("the shared folder's path", await absolutePath(target.dir));
  if (!(await shell.wait(isFolder(dir).catch(ignore))))
    throw new FakeCmdError(
      'not-found',
      `there is no folder ${dir}\nCheck the spelling, and that the share is mounted.`,
    );
  const options = await storable(overlay(target.written ?? {}, given as WrittenOptions));
  let isNew = true;
  await changeNames((path, text) => {
    isNew = !parseNames(path, text, () => false).all.includes(name);
    return withEntry(path, text, name, { name, dir, options });
  });
  io.say(`${name} ${isNew ? 'stands' : 'now stands'} for ${dir}, in ${namesPath()}`);
  if (!mayBeName(name))
    io.say(`there is a folder named ${name} here, and where there is one, the word means the folder`);
}

export async function forget({ operands }: Call): Promise<void> {
  await changeNames((path, text) => {
    const { all } = parseNames(path, text, () => false);
    const unknown = operands.find((name) => !all.includes(name));
    if (unknown !== undefined)
      throw new FakeCmdError(
        'not-found',
        `${JSON.stringify(unknown)} is not a remembered name; ${suggest(unknown, all)}`,
      );
    return [...new Set(operands)].reduce((edited, name) => withEntry(path, edited, name, undefined), text);
  });
}

export async function list(call: Call<{ quiet?: boolean }>): Promise<void> {
  const namesAlone = call.options.quiet && !call.options.json;
  const { all, entries } = await readNames(() => !namesAlone);
  if (namesAlone)
    return call.shell.io.write('stdout', all.map((name) => (NAME.test(name) ? `${name}\n` : '')).join(''));
  return printListing(call, {
    items: entries.map(({ name, dir, options }) => ({
      name,
      folder: dir,
      options: asArguments(options, REMEMBERED_FLAGS),
    })),
    none: 'no name is remembered\nSave one with: fake-cmd-client DIR remember NAME',
    columns: {
      NAME: ({ name }) => name,
      FOLDER: ({ folder }) => folder,
      OPTIONS: ({ options }) =>
        options.map((word) => word.replace(/=([^]*)/, (_all, value: string) => ` ${shellWord(value)}`)).join(' '),
    },
  });
}
