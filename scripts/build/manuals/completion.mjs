// Completion for bash, zsh and fish: a table of what may follow each command, and a script for each shell that reads it.
import { readFileSync } from 'node:fs';

const script = (name) => readFileSync(new URL(name, import.meta.url), 'utf8');
const forSh = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const forFish = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;

function valueKind({ value, choices }, program) {
  if (choices) return `choices ${choices.join(' ')}`;
  // A folder among the client's options is the server's.
  if (value === 'FOLDER' && program === 'fake-cmd-server') return 'folders';
  return value === 'FILE' ? 'files' : value ? 'text' : 'switch';
}

function operandKind({ completes, takesLocalPaths }) {
  if (completes === 'names' || completes === 'commands') return completes;
  return takesLocalPaths || completes === 'local-first' ? 'files' : undefined;
}

/**
 * The rows for each place on a command line, such as `fake-cmd-client job logs`. A row has a word, its kind and its
 * description. The word is an option, the next word of a command's name, or `:` for the command's operands.
 */
function tableOf(programs) {
  const table = new Map();
  const add = (place, word, kind, description = '') => {
    if (!table.has(place)) table.set(place, new Map());
    table.get(place).set(word, [word, kind, description].join('|'));
  };
  const addOptions = (place, options, program) => {
    for (const option of options)
      for (const word of option.words) add(place, word, valueKind(option, program), option.description);
  };
  for (const { name: program, options, commands } of programs) {
    addOptions(program, options, program);
    for (const command of commands.filter(({ promptOnly }) => !promptOnly)) {
      const [first, second] = command.name.split(' ');
      const place = `${program} ${command.name}`;
      if (!second) add(program, first, command.needsNoFolder ? 'alone' : 'command', command.summary);
      else {
        if (!table.get(program).has(first)) add(program, first, 'command', `the ${first} commands`);
        add(`${program} ${first}`, second, 'command', command.summary);
      }
      addOptions(place, command.options, program);
      if (operandKind(command)) add(place, ':', operandKind(command));
    }
  }
  return [...table].map(([place, rows]) => [place, [...rows.values()]]);
}

export function completionScripts(programs) {
  const table = tableOf(programs);
  const cases = table.map(
    ([place, rows]) => `  ${forSh(place)}) rows=(\n    ${rows.map(forSh).join('\n    ')}\n  ) ;;`,
  );
  const shared = `_fake_cmd_rows() {\n  case $1 in\n${cases.join('\n')}\n  *) rows=() ;;\n  esac\n}\n\n${script('candidates.sh')}`;
  const fishCases = table.map(
    ([place, rows]) =>
      `    case ${forFish(place)}\n      printf '%s\\n' \\\n        ${rows.map(forFish).join(' \\\n        ')}`,
  );
  const names = programs.map(({ name }) => name).join(' ');
  return {
    bash: `${shared}\n${script('completion.bash')}\ncomplete -F _fake_cmd ${names}\n`,
    zsh: `#compdef ${names}\n\n${shared}\n${script('completion.zsh').replace('PROGRAMS', names)}`,
    fish: `function __fake_cmd_rows\n  switch $argv[1]\n${fishCases.join('\n')}\n  end\nend\n\n${script('completion.fish').replace('PROGRAMS', names)}`,
  };
}
